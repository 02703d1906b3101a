"""Files of options, tables for other programs, and lists of numbers."""

import csv
from pathlib import Path

import pytest
import xarray as xr
from support import assert_same, small

import gpumis
from gpumis.cli.values import end_rates, number, numbers


def test_flags_override_a_file_of_keywords(command):
    lines = ["L = [8, 9]", 'ring = "0.2,0.4,...,0.8"', "t_max = 1e2", "seed = 1", 'observe = ["particles"]']
    Path("run.toml").write_text("\n".join([*lines, "[rates]", '"2,0" = 2', '"1,0" = 1']))
    assert command("ensemble steady --config run.toml --seed 2 --out a.zarr")[0] == 0
    options = {"L": [8, 9], "ring": [0.2, 0.4, 0.6, 0.8], "t_max": 100, "observe": "particles"}
    assert_same(gpumis.open("a.zarr"), gpumis.steady(**options, rates={(2, 0): 2, (1, 0): 1}, seed=2))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("size = 3", "'size', which is no keyword"),
        ("L = ", "cannot be read"),
        ('overwrite = "no"', "true or false"),
    ],
)
def test_a_bad_file_of_keywords(text, cause, command):
    Path("run.toml").write_text(text)
    status, _, err = command("ensemble steady --rho0 1 --config run.toml")
    assert (status, cause in err, len(list(Path().iterdir()))) == (2, True, 1)


def table(file):
    return list(csv.DictReader(Path(file).read_text().splitlines()))


def test_export(command):
    ds = small("steady", out="a.zarr")
    assert command("export a.zarr density.csv --variable density")[0] == 0
    rows = table("density.csv")
    assert (list(rows[0]), len(rows)) == (["L", "site", "value", "error"], 8 + 39)
    found = gpumis.analysis.time_average(ds).sel(L=40, site=39)
    assert list(map(float, rows[-1].values())) == [40, 39, found.value, found.error]
    command("export a.zarr summary.csv")
    assert float(table("summary.csv")[1]["current"]) == pytest.approx(ds.current.sel(L=40).mean())
    command("export a.zarr a.nc")
    assert_same(xr.load_dataset("a.nc"), ds)
    assert command("show a.nc")[0] == 0
    for rest, cause in (
        ("a.nc", "already exists"),
        ("a.xlsx", ".csv or .nc"),
        ("b.csv --variable x", "density"),
    ):
        status, _, err = command(f"export a.zarr {rest}")
        assert (status, cause in err) == (2, True)
    assert len(list(Path().iterdir())) == 4


def test_a_censored_point_is_exported_without_a_mean(tmp_path):
    gpumis.export(small("fpt", L=40, replicas=3, t_max=1), tmp_path / "a.csv", variable="fpt")
    assert table(tmp_path / "a.csv") == [{"value": "", "error": ""}]


def test_dots_and_fractions():
    assert numbers("rho0", ["0.1,0.2,...,0.9"]) == [n / 10 for n in range(1, 10)]
    assert numbers("L", ["50,40,...,10,5"]) == [50, 40, 30, 20, 10, 5]
    assert end_rates("alpha", ["1/3,2/3,...,4/3"]) == [1 / 3, 2 / 3, 1, 4 / 3]
    assert number("start", "1/3") == 1 / 3
    for wrong in ("0.1,...,0.9", "0.1,0.3,...,0.8", "1,2,...", "1/0", "1,2,...,1e40", "1,2,...,nan", "1/"):
        with pytest.raises(gpumis.InputError):
            numbers("rho0", [wrong])
