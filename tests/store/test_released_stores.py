"""Stores that releases 0.1.0 (format 1) and 0.2.0 (format 2) wrote still open, resume and rerun."""

import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr
from support import ALL_ENGINES, ENGINES, FIXTURES, RELEASED, RUNS, UNEVEN, assert_same, small

import gpumis

FORMAT_2 = {
    **{f"{ensemble}-{engine}": (ensemble, {"engine": engine}) for ensemble, engine in RUNS},
    **{
        f"uneven-{engine}": ("steady", {"engine": engine, "bond_rates": UNEVEN, "L": [40, 41]})
        for engine in ALL_ENGINES
    },
    "pairs": ("steady", {"p11": [0, 0.3], "correlations": True}),
}


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for version in (1, 2):
        with tarfile.open(FIXTURES / f"format-{version}-stores.tar.xz") as archive:
            archive.extractall(folder, filter="data")
    return folder


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ensemble", RELEASED)
def test_an_unfinished_store_of_format_1_resumes(ensemble, engine, released, path, caplog):
    shutil.copytree(released / f"{ensemble}-{engine}.zarr", path)
    assert (path / "checkpoint.npz").exists()
    assert_same(gpumis.resume(path), small(ensemble, engine=engine))
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("name", ["noisy-fpt", "noisy-trajectory", "noisy-steady", "table"])
def test_a_released_store_keeps_its_numbers_and_its_noise(name, released, path):
    shutil.copytree(released / f"{name}.zarr", path)
    plain, stored = xr.load_dataset(path, engine="zarr"), gpumis.open(path)
    for variable in plain:
        held = plain[variable].where(plain[variable] >= 0) if variable == "tau" else plain[variable]
        np.testing.assert_array_equal(stored[variable], held)
    assert_same(gpumis.rerun(stored), stored)
    assert_same(gpumis.resume(path), stored)


@pytest.mark.parametrize("name", FORMAT_2)
def test_a_finished_store_of_format_2(name, released, path):
    shutil.copytree(released / "finished" / f"{name}.zarr", path)
    plain, stored = xr.load_dataset(path, engine="zarr"), gpumis.open(path)
    for variable in plain.variables:
        np.testing.assert_array_equal(stored[variable], plain[variable])
    assert_same(gpumis.rerun(stored), stored)
    ensemble, options = FORMAT_2[name]
    assert_same(gpumis.resume(path, replicas=8), small(ensemble, **options, replicas=8))


@pytest.mark.parametrize("name", FORMAT_2)
def test_an_unfinished_store_of_format_2_resumes(name, released, path, caplog):
    shutil.copytree(released / "unfinished" / f"{name}.zarr", path)
    assert (path / "checkpoint.npz").exists()
    assert_same(gpumis.resume(path), gpumis.open(released / "finished" / f"{name}.zarr"))
    assert "damaged" not in caplog.text
