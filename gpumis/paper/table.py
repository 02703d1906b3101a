"""The paper's numbers beside ours."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy.special import chdtrc

from gpumis.analysis.fits import linear_fit
from gpumis.common.notation import with_error
from gpumis.store.system import replacing

HEADINGS = ("quantity", "paper", "ours", "fit range", "chi2 / dof", "scale")
REJECTED_BELOW = 1e-3


class Row(NamedTuple):
    quantity: str
    paper: float  # NaN where the paper gives none
    value: float
    error: float
    fit_range: str = ""
    goodness: str = ""
    scale: str = ""

    def cells(self) -> list[str]:
        ours = with_error(self.value, self.error)
        return [self.quantity, "" if math.isnan(self.paper) else f"{self.paper:.4g}", ours, *self[4:]]

    def to_json(self) -> dict[str, Any]:
        return {name: None if value != value else value for name, value in self._asdict().items()}


def fitted(quantity: str, paper: float, fit: xr.Dataset, name: str = "exponent", sign: int = 1) -> Row:
    span = f"L = {fit['fit_min']:g} to {fit['fit_max']:g}"
    goodness = f"{fit['chi2']:.1f} / {fit['dof']:g}"
    return Row(quantity, paper, sign * float(fit[name]), float(fit[f"{name}_error"]), span, goodness)


def goodness(chi2: float, dof: float) -> str:
    """A fit is rejected if its chi-squared has a probability below `REJECTED_BELOW`."""
    verdict = ", rejected" if dof and chdtrc(dof, chi2) < REJECTED_BELOW else ""
    return f"{chi2:.1f} / {dof:g}{verdict}"


def measured(quantity: str, paper: float, estimated: xr.Dataset, where: str = "") -> Row:
    return Row(quantity, paper, float(estimated["value"]), float(estimated["error"]), where)


def as_dataset(rows: list[Row]) -> xr.Dataset:
    return xr.Dataset({name: ("quantity", [getattr(row, name) for row in rows]) for name in Row._fields})


def by_size(quantity: str, estimated: xr.Dataset) -> list[Row]:
    return [measured(quantity, math.nan, estimated.sel(L=L), f"L = {L}") for L in estimated["L"].to_numpy()]


def first_coefficient(quantity: str, estimated: xr.Dataset, basis: list[np.ndarray]) -> Row:
    """Of a weighted fit of these functions of L."""
    L = estimated["L"].to_numpy()
    coefficients, covariance, chi2 = linear_fit(basis, estimated["value"].values, estimated["error"].values)
    error = math.sqrt(covariance[0, 0])
    judged = goodness(chi2, len(L) - len(basis))
    return Row(quantity, math.nan, float(coefficients[0]), error, f"L = {L[0]} to {L[-1]}", judged)


def _save(path: Path, text: str) -> None:
    with replacing(path) as file:
        file.write(text.encode())


def keep(directory: Path, figure: str, rows: list[Row]) -> None:
    (directory / "stores").mkdir(parents=True, exist_ok=True)
    _save(directory / "stores" / f"{figure}.json", json.dumps(rows))


def write(directory: Path, figures: list[str]) -> None:
    """The table covers every figure in the directory, whichever call drew it."""
    kept = [file for figure in figures if (file := directory / "stores" / f"{figure}.json").exists()]
    rows = [Row(*fields) for file in kept for fields in json.loads(file.read_text())]
    lines = [HEADINGS, ["---"] * len(HEADINGS), *(row.cells() for row in rows)]
    _save(directory / "table.md", "".join(f"| {' | '.join(line)} |\n" for line in lines))
    table = io.StringIO()
    csv.writer(table).writerows([Row._fields, *rows])
    _save(directory / "table.csv", table.getvalue())
