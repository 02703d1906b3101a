"""What a user adds to a store stays whole in it and in its exports, or is refused by name."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support import stop_early

import gpumis
from gpumis import InputError

pytestmark = pytest.mark.filterwarnings("ignore::zarr.errors.ZarrUserWarning", "ignore:.*V3 specification")

RUN = {
    "k": 1,
    "site_rates": {"a": [1, 1, 1], "b": [1, 2]},
    "alpha": 0.5,
    "t_max": 40,
    "blocks": 2,
    "replicas": 3,
}
DATES = np.array(["2020-01-01T00:00", "2121-06-01T12:30:01"], "M8[ns]")
ADDED = xr.Dataset(
    {
        "kind": ("profile", ["x", "kinäse"], {"note": "größe", "level": 3, "range": [0.5, 2]}),
        "blank": ("profile", ["", ""]),
        "remark": (("block", "profile"), [["a", "bb"], ["ccc", ""]]),
        "read_on": ("profile", DATES),
        "lost_on": ("profile", np.array(["NaT", "2020-03-01"], "M8[ns]")),
        "begun": ("block", DATES),
        "lasted": ("profile", np.array([86400 * 10**9, 1500], "m8[ns]")),
        "essential": ("profile", [True, False]),
        "age": ("profile", [1.5, 2], {"units": "days since infection"}),
        "wait": ("entry", [1, 2, 3], {"units": "days"}),
        "dose": ("plate", [0.1, np.nan], {"units": 5}),
        "author": ((), "me"),
        "heat": ("block", [0.5, 0.7]),
    },
    {"family": ("profile", ["p", "ribosomal"])},
    {"lab": "ours"},
)


def annotated(path):
    gpumis.steady(**RUN, seed=1, out=path)
    ADDED.to_zarr(path, mode="a")


def assert_whole(ds):
    assert ds.attrs["lab"] == "ours"
    for name, variable in ADDED.variables.items():
        xr.testing.assert_identical(ds.variables[name].transpose(*variable.dims), variable)
        assert ds[name].dtype.kind in (variable.dtype.kind, *"OT" * (variable.dtype.kind == "U"))


@pytest.mark.parametrize("is_lazy", [False, True])
def test_additions_outlast_a_resume_and_an_export(is_lazy, command, monkeypatch):
    monkeypatch.setattr("gpumis.exporting._BYTES_AT_ONCE", 100)
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0 if is_lazy else 2**26)
    annotated("run.zarr")
    assert_whole(gpumis.open("run.zarr"))
    assert_whole(gpumis.resume("run.zarr", replicas=4))
    for line in ("show run.zarr", "export run.zarr a.NC", "export a.NC b.nc", "export a.NC a.csv"):
        assert command(line)[0] == 0
    assert_whole(gpumis.store.reader.open_any("b.nc"))


def test_additions_outlast_an_interruption(path, monkeypatch):
    stop_early(monkeypatch, "msd", path)
    ADDED.to_zarr(path, mode="a")
    assert_whole(gpumis.resume(path))


def test_a_table_lists_what_has_no_mean(command, monkeypatch):
    monkeypatch.setattr("gpumis.exporting._BYTES_AT_ONCE", 10)
    annotated("run.zarr")
    ds = gpumis.open("run.zarr")
    for name in ADDED:
        gpumis.export(ds, f"{name}.csv", variable=name)
        cells = pd.read_csv(f"{name}.csv", dtype=str, keep_default_na=False)["value"]
        expected = ADDED[name].transpose("profile", ..., missing_dims="ignore").to_numpy().ravel()
        parse = {"M": pd.to_datetime, "m": pd.to_timedelta, "b": "True".__eq__, "U": str}
        values = [parse.get(expected.dtype.kind, pd.to_numeric)(cell) for cell in cells]
        assert pd.Series(values, dtype=pd.Series(expected).dtype).equals(pd.Series(expected)), name


@pytest.mark.parametrize(
    "odd",
    [
        ("profile", [1, 2**40]),
        ("profile", [1j, 2]),
        ("profile", np.array(["a", None])),
        ("profile", np.array(["1800-01-01", "2200-01-01T00:00:00.000000001"], "M8[ns]")),
        ("profile", [1.0, 2.0], {"source": {"a": 1}}),
        ("profile", [1.0, 2.0], {"names": ["a", "b"]}),
    ],
)
def test_what_netcdf_cannot_hold_is_named(odd, tmp_path):
    ds = gpumis.steady(**RUN, seed=1)
    with pytest.raises(InputError, match="the variable odd"):
        gpumis.export(ds.assign(odd=odd), tmp_path / "a.nc")
    with pytest.raises(InputError, match="the attribute odd"):
        gpumis.export(ds.assign_attrs(odd=None), tmp_path / "a.nc")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("zarr_format", [2, 3])
def test_a_copy_opens(zarr_format, command):
    annotated("run.zarr")
    gpumis.open("run.zarr").to_zarr("copy.zarr", zarr_format=zarr_format)
    shutil.make_archive("copy", "zip", base_dir="copy.zarr")
    expected = command("show run.zarr")[1]
    for name in ("copy.zarr", "copy.zip"):
        assert command(f"show {name}")[1] == expected.replace("run.zarr", name)
        assert_whole(gpumis.store.reader.open_any(name))
    with pytest.raises(InputError, match="is a copy that xarray wrote"):
        gpumis.open("copy.zarr")


@pytest.mark.parametrize(
    "line", ["export run.zarr a.nc", "export run.zarr a.csv", "plot run.zarr --out a.pdf"]
)
def test_a_file_that_cannot_be_written_is_named(line, command):
    resource = pytest.importorskip("resource")
    gpumis.steady(**RUN, seed=1, out="run.zarr")
    import matplotlib.font_manager  # noqa: F401, since it may write its cache

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (100, before[1]))
    try:
        status, _, said = command(line)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert status == 1
    assert line.split()[-1] in said
    assert [file.name for file in Path().iterdir()] == ["run.zarr"]
