"""The scatter of each estimate over seeds, as a ratio to its quoted error."""

import warnings
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from benchmarks.error_cases import Case
from gpumis import ResultWarning
from gpumis.analysis.said import unchecked
from gpumis.ensembles import ENSEMBLES
from gpumis.ensembles.summary import summarise
from gpumis.running import runner

SEEDS = 100  # which alone scatter a ratio by 7%
LEAST_SEEDS = 30
HONEST = (0.7, 1.4)
_ROUNDING = 1e-9


class Row(NamedTuple):
    """An estimate, with the least and the greatest ratio among its sites, times and points."""

    source: str
    name: str
    least: float
    greatest: float

    @property
    def is_honest(self) -> bool:
        return HONEST[0] <= self.least and self.greatest <= HONEST[1]


def runs_of(case: Case, seeds: int) -> list[xr.Dataset]:
    ensemble = ENSEMBLES[case.ensemble]
    designs = (ensemble.design(**case.options, seed=seed) for seed in range(1, seeds + 1))
    return [runner.run(experiment, None, False, {"threads": 1}) for experiment in designs]


def ratios(values: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """From [seed, element]. What is exact, or what few seeds give, has none."""
    found = []
    for value, error in zip(values.T, errors.T, strict=True):
        is_given = np.isfinite(value) & np.isfinite(error)
        if is_given.sum() < min(LEAST_SEEDS, len(value)):
            continue
        scatter = value[is_given].std(ddof=1)
        quoted = error[is_given].mean()
        if max(scatter, quoted) > _ROUNDING:
            found.append(scatter / max(quoted, _ROUNDING))
    return np.array(found)


def _in_summary(summary: dict[str, Any]) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    lists = [each for each in summary.values() if isinstance(each, list) and each]
    for entries in (each for each in lists if isinstance(each[0], dict)):
        for name in (name for name in entries[0] if f"{name}_error" in entries[0]):
            values = np.array([entry[name] for entry in entries], dtype=float)
            errors = np.array([entry[f"{name}_error"] for entry in entries], dtype=float)
            yield name, values, errors


def _in_estimate(estimated: xr.Dataset) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    for error in (str(name) for name in estimated if str(name).endswith("error")):
        name = "value" if error == "error" else error.removesuffix("_error")
        pair = estimated[[name, error]].to_dataarray().transpose("variable", "run", ...)
        yield name, *pair.to_numpy()


def rows_of(case: Case, runs: list[xr.Dataset]) -> list[Row]:
    """The runs are joined like the points of a sweep, so that one call of an estimator serves them all."""
    joined = xr.concat(runs, "run", data_vars="all", coords="different", compat="equals", join="outer")
    joined = unchecked(joined.assign_coords(run=range(len(runs))))
    sources = {"summary": _in_summary(summarise(joined))}
    sources |= {label: _in_estimate(estimator(joined)) for label, estimator in case.estimators.items()}
    rows = []
    for source, estimates in sources.items():
        for name, values, errors in estimates:
            found = ratios(values.reshape(len(runs), -1), errors.reshape(len(runs), -1))
            if found.size:
                rows.append(Row(source, name, float(found.min()), float(found.max())))
    return rows


def _warns(case: Case, source: str, ds: xr.Dataset) -> bool:
    """Of an estimator, only what it says itself counts."""
    if source == "summary":
        return bool(summarise(ds)["warnings"])
    with warnings.catch_warnings(record=True, action="always") as caught:
        case.estimators[source](ds.copy())
    return any(each.category is ResultWarning for each in caught)


def measure(case: Case, seeds: int = SEEDS) -> tuple[list[Row], int | None]:
    """If any estimates miss, also how many of the first `LEAST_SEEDS` runs warn of them all."""
    runs = runs_of(case, seeds)
    rows = rows_of(case, runs)
    missed = {row.source for row in rows if not row.is_honest}
    if not missed:
        return rows, None
    return rows, sum(all(_warns(case, source, ds) for source in missed) for ds in runs[:LEAST_SEEDS])


def _result(rows: list[Row], warned: int | None) -> str:
    ends = (min(row.least for row in rows), max(row.greatest for row in rows))
    span = " to ".join(dict.fromkeys(f"{end:.2f}" for end in ends))
    return span if all(row.is_honest for row in rows) else f"{span}, and {warned} of {LEAST_SEEDS} runs warn"


def table(case: str, rows: list[Row], warned: int | None) -> list[str]:
    """In Markdown, with a line for the summary and one for all the estimators."""
    shown = [row for row in rows if row.source == "summary"]
    others = [row for row in rows if row.source != "summary"]
    names = ", ".join(f"`{row.name}`" for row in shown)
    sources = "; ".join(dict.fromkeys(row.source for row in others))
    lines = [f"| {case} | the summary's {names} | {_result(shown, warned)} |"] if shown else []
    if others:
        lines.append(f"| {'' if shown else case} | {sources} | {_result(others, warned)} |")
    return lines
