"""Datasets that xarray has joined or opened, and the files that a run is exported to."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import SMALL, UNEVEN, assert_same, small

import gpumis
from gpumis import InputError, analysis, plots
from gpumis.plots import style

NEW_DEFAULTS = {"data_vars": "minimal", "coords": "minimal", "compat": "override", "join": "outer"}
NAMES = ["=1+1", ":smile:", "a\x1b[31mb", "ρ-" + "long" * 5, "-x", "plain"]  # noqa: RUF001
GENES = {name: UNEVEN[: 3 + 5 * index] for index, name in enumerate(NAMES)}
OPTIONS = {"site_rates": GENES, "k": 1, "alpha": 0.3, "t_max": 50, "blocks": 2, "seed": 1}


def test_runs_of_two_points_are_no_samples_of_one():
    options = {"L": 9, "replicas": 5}
    one, other, again = (
        small("fpt", **options, rho0=rho0, seed=seed) for rho0, seed in ((1.6, 1), (1.7, 2), (1.6, 3))
    )
    swept = small("fpt", **options, rho0=[1.6, 1.7], seed=4)
    for runs in ([one, other], [one, swept.sel(rho0=1.7)], [one, small("fpt", **options, start=0.2)]):
        with pytest.raises(InputError, match="different parameters are joined"):
            analysis.mean_first_passage(xr.concat(runs, "replica", **NEW_DEFAULTS))
    joined = xr.concat([one, again, swept.sel(rho0=1.6)], "replica", **NEW_DEFAULTS)
    assert analysis.mean_first_passage(joined).value == pytest.approx(joined.fpt.mean().item())
    assert (
        analysis.mean_first_passage(
            xr.concat([one, other], "rho0", **NEW_DEFAULTS | {"data_vars": "all"})
        ).value.size
        == 2
    )


@pytest.mark.parametrize("ensemble", SMALL)
def test_a_store_that_xarray_opened_is_drawn_and_exported(ensemble, path):
    ds = small(ensemble, rho0=[1.6, 1.7], out=path)
    pictures = []
    for index, each in enumerate((ds, xr.open_zarr(path))):
        plots.overview(each).savefig(picture := io.BytesIO(), format="raw", dpi=20)
        pictures.append(picture.getvalue())
        gpumis.export(each, path.with_name(f"{index}.csv"))
    assert pictures[0] == pictures[1]
    pd.testing.assert_frame_equal(*(pd.read_csv(path.with_name(f"{index}.csv")) for index in (0, 1)))


def test_a_given_start_gets_no_theory_even_without_attributes():
    def has_theory(**start):
        ds = gpumis.first_passage(rho0=1.6, L=12, replicas=5, seed=1, **start).drop_attrs()
        return style.LEADING_ORDER in plots.overview(ds).axes[0].get_legend_handles_labels()[1]

    assert has_theory(start=0.75)
    assert not has_theory(initial="22222222100")


def test_the_error_of_an_exponent_is_its_closed_form():
    L = np.array([100, 200, 400, 800])
    relative = np.array([0.01, 0.02, 0.03, 0.05])
    estimated = xr.Dataset({"value": ("L", L**2.0), "error": ("L", relative * L**2)}, {"L": L})
    x = np.log(L) - np.log(L).mean()
    assert analysis.power_law(estimated).exponent_error == pytest.approx(
        np.hypot.reduce(x * relative) / (x @ x)
    )


@pytest.mark.parametrize("is_lazy", [False, True])
def test_profiles_are_exported_one_at_a_time(is_lazy, command, monkeypatch):
    ds = gpumis.steady(**OPTIONS, out="run.zarr")
    whole = analysis.time_average(ds).value.to_series().dropna()
    monkeypatch.setattr("gpumis.exporting._BYTES_AT_ONCE", 3000)
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0 if is_lazy else 2**26)
    for line in ("density.csv --variable density", "summary.csv", "run.nc"):
        assert command(f"export run.zarr {line}")[0] == 0
    table = pd.read_csv("density.csv")
    assert len(table) == sum(map(len, GENES.values()))
    np.testing.assert_allclose(table["value"], whole)
    safe = [f"'{name}" if name[0] in "=-" else name for name in NAMES]
    assert list(table["profile"].unique()) == list(pd.read_csv("summary.csv")["profile"]) == safe
    assert_same(xr.load_dataset("run.nc", engine="scipy"), ds)


def test_names_stay_text_in_the_terminal(command):
    gpumis.steady(**OPTIONS, out="run.zarr")
    _, out, err = command("show run.zarr --plot run.png")
    assert ":smile:" in out
    assert r"a\x1b[31mb" in out
    assert "\x1b" not in out + err


def test_netcdf_is_readable_or_refused(command):
    ds = gpumis.steady(rho0=1.6, L=2, t_max=50, correlations=True, observe={"densité": lambda t: t.sum(-1)})
    with pytest.raises(InputError, match="densité"):
        gpumis.export(ds, "run.nc")
    assert not list(Path().iterdir())
    gpumis.export(ds.drop_vars("densité"), "run.nc")
    assert_same(xr.load_dataset("run.nc", engine="scipy").occupation, ds.occupation)


@pytest.mark.parametrize("unlimited", ["replica", "block"])
@pytest.mark.parametrize(
    "options", [OPTIONS, {"rho0": 1.6, "L": 12, "replicas": 3, "t_max": 50, "blocks": 2, "seed": 1}]
)
def test_netcdf_keeps_the_values_however_its_source_was_saved(options, unlimited, tmp_path):
    ds = gpumis.steady(**options).transpose(unlimited, ...)
    ds.encoding["unlimited_dims"] = {unlimited}  # as xarray reads it from such a file
    ds["density"].encoding = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -1}
    gpumis.export(ds, tmp_path / "run.nc")
    assert_same(xr.load_dataset(tmp_path / "run.nc").transpose(*ds.dims), ds.transpose(*ds.dims))
