"""Stores that releases 0.1.0 to 0.4.0 wrote, in the formats 1 to 4, still open, resume and rerun."""

import shutil
import tarfile

import numpy as np
import pytest
import xarray as xr
from support import ALL_ENGINES, ENGINES, FIXTURES, RELEASED, RUNS, UNEVEN, assert_same, left_end, small

import gpumis

FORMAT_2 = {
    **{f"{ensemble}-{engine}": (ensemble, {"engine": engine}) for ensemble, engine in RUNS},
    **{
        f"uneven-{engine}": ("steady", {"engine": engine, "bond_rates": UNEVEN, "L": [40, 41]})
        for engine in ALL_ENGINES
    },
    "pairs": ("steady", {"p11": [0, 0.3], "correlations": True}),
}
_NO_RESERVOIRS = {"rho0": None, "rhoL": None}
_GENES = {"site_rates": {"a": UNEVEN[:8], "b": UNEVEN}, "L": None, "alpha": 0.3, **_NO_RESERVOIRS}
_STARTS = np.arange(4 * 39).reshape(4, 39) ** 2 % 7 % 3
FORMAT_3 = {
    **FORMAT_2,
    "genes": ("steady", {**_GENES, "footprint": 3}),
    "disorder": ("current", {"disorder": "uniform:0.2:1", "profiles": 2}),
    "four-rates": ("steady", {"p11": 0.3, "engine": "passage", "correlations": True}),
    "observed-blocks": ("steady", {"observe": ["particles", "final", {"left": left_end}]}),
    "observed-samples": ("trajectory", {"observe": ["tagged", "tau", "structure_factor"], "initial": "flat"}),
    "own-starts": ("trajectory", {"initial": _STARTS, "L": None, "replicas": None}),
    "boundary": (
        "steady",
        {"boundary": gpumis.Boundary(alpha=[1, 0.5, 0], beta=[0, 1, 2]), **_NO_RESERVOIRS},
    ),
    "end-rates": ("current", {"alpha": ["0.9:0.4", 0.5], "rho0": None, "burn_in": 5, "initial": "step"}),
    "ring": ("trajectory", {"ring": 0.7, "q": 0.5, "times": [0, 3, 40], "samples": None, **_NO_RESERVOIRS}),
}
_TWO_SPECIES = {"10:01": 1, "20:02": "b", "12:21": 0.3, "1:2": 0.05, "2:1": 0.1}
_OPEN_RULES = {"rules": {"10:01": 1}, "right": {"1:0": 0.7}, **_NO_RESERVOIRS}
_UNBOUNDED = {"k": np.inf, "rates": {(1, 0): 0.5, (2, 0): 1.5}, "q": 0.3, **_NO_RESERVOIRS}
_CHOSEN_BY_PILOTS = {"precision": "5%", "L": [9, 12], "replicas": None}
FORMAT_4 = {
    **{f"{ensemble}-{engine}": (ensemble, {"engine": engine}) for ensemble, engine in RUNS},
    **{name: FORMAT_3[name] for name in ("genes", "disorder", "own-starts", "boundary", "end-rates")},
    "observed-in-one-pass": FORMAT_3["observed-blocks"],
    "rules-on-a-ring": (
        "steady",
        {
            "rules": _TWO_SPECIES,
            "parameters": {"b": [0.5, 2]},
            "ring": "0.3:0.2",
            "correlations": True,
            **_NO_RESERVOIRS,
        },
    ),
    "rules-at-the-ends": ("current", {**_OPEN_RULES, "left": {"0:1": 0.4}, "burn_in": 5}),
    "rules-on-genes": (
        "steady",
        {
            **_OPEN_RULES,
            "left": {"0:1": "a"},
            "parameters": {"a": {"a": 0.2, "b": 0.6}},
            "site_rates": _GENES["site_rates"],
            "L": None,
        },
    ),
    "reactions": (
        "trajectory",
        {"rules": {"10:11": 2, "01:11": 2, "1:0": 1}, "ring": 1, "observe": ["tau", "particles"]}
        | _NO_RESERVOIRS,
    ),
    "attachment": ("steady", {"attach": [0.01, 0.2], "detach": 0.05}),
    "attachment-on-a-ring": (
        "trajectory",
        {"k": 1, "ring": 0.2, "attach": 0.1, "detach": 0.2, **_NO_RESERVOIRS},
    ),
    "zero-range": (
        "steady",
        {"zero_range": 4, "ring": 1.5, "observe": ["largest", "final"], **_NO_RESERVOIRS},
    ),
    "unbounded": ("trajectory", {**_UNBOUNDED, "alpha": 0.4, "beta": 1}),
    "tracer": ("trajectory", {"k": 1, "q": 1, "ring": 0.5, "observe": ["tracer"], **_NO_RESERVOIRS}),
    "ends-by-occupation": (
        "steady",
        {"alpha": "0.9:0.4", "beta": "0.3:1.1", "gamma": "0.1:0.2", "delta": 0.05, "q": 0.5} | _NO_RESERVOIRS,
    ),
    "ends-of-genes": ("steady", {**_GENES, "k": 1, "alpha": {"a": 0.2, "b": 0.6}, "beta": 1}),
    "precise-steady": ("steady", {**_CHOSEN_BY_PILOTS, "t_max": None, "blocks": None}),
    "precise-fpt": ("fpt", _CHOSEN_BY_PILOTS),
}
FORMATS = {2: FORMAT_2, 3: FORMAT_3, 4: FORMAT_4}
STORES = {(version, name): run for version, runs in FORMATS.items() for name, run in runs.items()}


@pytest.fixture(scope="session")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released")
    for version in (1, *FORMATS):
        with tarfile.open(FIXTURES / f"format-{version}-stores.tar.xz") as archive:
            archive.extractall(folder / str(version), filter="data")
    return folder


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("ensemble", RELEASED)
def test_an_unfinished_store_of_format_1_resumes(ensemble, engine, released, path, caplog):
    shutil.copytree(released / "1" / f"{ensemble}-{engine}.zarr", path)
    assert (path / "checkpoint.npz").exists()
    assert_same(gpumis.resume(path), small(ensemble, engine=engine))
    assert "damaged" not in caplog.text


@pytest.mark.parametrize("name", ["noisy-fpt", "noisy-trajectory", "noisy-steady", "table"])
def test_a_released_store_keeps_its_numbers_and_its_noise(name, released, path):
    shutil.copytree(released / "1" / f"{name}.zarr", path)
    plain, stored = xr.load_dataset(path, engine="zarr"), gpumis.open(path)
    for variable in plain:
        held = plain[variable].where(plain[variable] >= 0) if variable == "tau" else plain[variable]
        np.testing.assert_array_equal(stored[variable], held)
    assert_same(gpumis.rerun(stored), stored)
    assert_same(gpumis.resume(path), stored)


def functions_of(name):
    return {"left": left_end} if name in ("observed-blocks", "observed-in-one-pass") else None


@pytest.mark.parametrize(("version", "name"), STORES)
def test_a_finished_store(version, name, released, path):
    shutil.copytree(released / str(version) / "finished" / f"{name}.zarr", path)
    plain, stored = xr.load_dataset(path, engine="zarr"), gpumis.open(path)
    assert plain.attrs["format_version"] == version
    for variable in plain.variables:
        np.testing.assert_array_equal(stored[variable], plain[variable])
    assert_same(gpumis.rerun(stored, observe=functions_of(name)), stored)
    ensemble, options = STORES[version, name]
    if "precision" in options:  # a later release may choose other lengths, but a store keeps its own
        grown = gpumis.resume(path, replicas=stored.sizes["replica"] + 2)
        assert grown["done"].all()
        for variable in set(stored) - {"done"}:
            earlier = grown[variable].sel(replica=stored["replica"]).where(stored["done"])
            np.testing.assert_array_equal(earlier, stored[variable])
        return
    more = {} if name == "own-starts" else {"replicas": 8}
    fresh = small(ensemble, **options, **more)
    if "rules" in options:  # format 5 gives them amounts, and the time of freezing
        newer = ["amounts", "density", "current", "freezing_time"]
        fresh = fresh.drop_vars(newer, errors="ignore")
    assert_same(gpumis.resume(path, observe=functions_of(name), **more), fresh)


@pytest.mark.parametrize(("version", "name"), STORES)
def test_an_unfinished_store_resumes(version, name, released, path, caplog):
    shutil.copytree(released / str(version) / "unfinished" / f"{name}.zarr", path)
    assert len(np.load(path / "checkpoint.npz")["places"])
    finished = gpumis.open(released / str(version) / "finished" / f"{name}.zarr")
    assert_same(gpumis.resume(path, observe=functions_of(name)), finished)
    # Release 0.3.0 took the snapshots of blocks in a second pass, whose states no kernel has now.
    assert ("start again" in caplog.text) == (name == "observed-blocks")
