import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same, python

import gpumis
from gpumis.cli.values import number, numbers
from gpumis.common.notation import with_error

FPT = "ensemble fpt --rho0 1.6 -L 10,20,40 --replicas 1e2"


def test_the_main_job(command):
    status, out, err = command(FPT)
    (store,) = Path().iterdir()
    ds = gpumis.open(store)
    assert status == 0
    assert f"seed {ds.attrs['seed']}" in out
    assert f"Store: {store}" in out
    assert "standard error" in out
    times = ds.fpt.sel(L=20).to_numpy()
    assert with_error(times.mean(), times.std(ddof=1) / 10) in out
    slope = np.polyfit(np.log(ds.L), np.log(ds.fpt.mean("replica")), 1)[0]
    assert float(re.search(r"z = ([\d.]+)\(\d\d\)", out)[1]) == pytest.approx(slope, abs=6e-3)
    assert "fit range L = 10 to 40" in out
    assert "remaining" in err
    assert_same(ds, gpumis.first_passage(L=[10, 20, 40], rho0=1.6, replicas=100, seed=int(ds.attrs["seed"])))
    assert command(f"show {store}")[1] == out
    assert command(FPT + " --quiet")[2] == ""
    assert len(list(Path().iterdir())) == 2


def test_defaults():
    from gpumis.ensembles import FPT, MSD

    points = FPT.design(rho0=1.6).points
    assert [(point.chain.L, point.replicas) for point in points] == [
        (100, 1000),
        (200, 500),
        (400, 250),
        (800, 125),
        (1600, 62),
    ]
    assert (
        points[0].chain.ends.rhoL,
        points[0].start.doubled,
        points[0].schedule.target,
        points[0].engine,
    ) == (
        0.2,
        150,
        0.5,
        "passage",
    )
    point = MSD.design(rho0=1.3).common
    assert (point.chain.L, point.chain.ends.rhoL, point.replicas, point.start.doubled) == (
        4000,
        0.7,
        500,
        4000,
    )


@pytest.mark.parametrize(
    "line",
    [
        "fpt --rho0 1.5,1.6 -L 10 -L 20 --replicas 30,20 --t-max 40",
        "msd --rho0 1.3 -L 100 --replicas 20",
        "steady --rho0 1.7 -L 2,12 --t-max 1e3 --correlations --p11 0 --p11 1",
        "steady --k 1 --q 1 --rho0 1 --rhoL 0 -L 8 --t-max 1e3 --correlations --replicas 1 --blocks 1",
        "steady --rate 3,0=1 --rate 1,0=2 --rate 2,1=1 --ring 0.5,1.5 -L 8 --t-max 100",
        "trajectory --rho0 1.6 --initial 2121100 --times 0,1000",
    ],
)
def test_json_show_and_plot(line, command):
    status, out, _ = command(f"ensemble {line} --seed 0 --json --out deep/run.zarr --plot first.svg")
    summary = json.loads(out)
    assert (status, summary["seed"], summary["complete"]) == (0, "0", True)
    assert json.loads(command("show deep/run.zarr --json")[1]) == summary
    assert "Store: deep/run.zarr" in command("resume deep/run.zarr")[1]
    assert command("plot deep/run.zarr")[0] == 0
    assert Path("deep/run.png").read_bytes().startswith(b"\x89PNG")
    assert "<svg" in Path("first.svg").read_text()


def test_msd_stands_beside_the_formula(command):
    (point,) = json.loads(command("ensemble msd --rho0 1.2 -L 100 --replicas 20 --json")[1])["points"]
    assert point["diffusivity_theory"] == pytest.approx(0.6)
    assert point["diffusivity_error"] > 0


def test_theory(command):
    found = json.loads(command("theory --rho0 1.4 --json")[1])
    assert (found["current"], found["phase"], found["stable_position"]) == (0.25, "maximal-current", 0)
    assert found["shock_velocity"] == pytest.approx(2 * 0.8**0.5 - 1.8)
    assert found["x_star"] is found["shock_diffusivity"] is None
    found = json.loads(command("theory --rho0 2 --rhoL 0 --q 1 --p10 3 -L 400 --json")[1])
    assert (found["current"], found["x_star"]) == (0.01, 0.25)
    assert "coexistence" in command("theory --rho0 1.3,1.4 --rhoL 0.7")[1]


def test_doctor(command):
    status, out, _ = command("doctor")
    assert status == 0
    assert "self-check passed" in out
    assert "cuda: " in out


def test_help_imports_nothing_heavy():
    script = "import sys, gpumis.cli; gpumis.cli.run(['ensemble', 'fpt', '-h']); print(sorted(sys.modules))"
    text, _, modules = python("-c", script).rpartition("['")
    assert "gpumis ensemble fpt --rho0 1.6" in text
    assert all(heading in text for heading in ("Measurement", "Lattice and ends", "Computing"))
    assert not any(
        f"'{name}'" in modules for name in ("numpy", "numba", "xarray", "zarr", "matplotlib", "cupy")
    )


REFUSED = {
    "ensemble fpt": "--rho0 is missing",
    "ensemble fpt --rho0 2.5": "--rho0 must be between 0 and 2",
    "ensemble fpt --rho0 nan": "--rho0 must be a finite number",
    "ensemble fpt --rho0 x": "--rho0 needs a number",
    "ensemble fpt --rho0 1,6": "--rho0 1.6 for one value, or --rho0 1 --rho0 6 for several",
    "ensemble fpt --rho0 1.6 -L 1,000": "--size 1000 for one value, or --size 1 --size 0",
    "ensemble fpt --rho0 1.6 --t-max 1,000": "--t-max 1000",
    "ensemble fpt --rho0 1.6 --start 0,5": "--start 0.5",
    "ensemble fpt --rho0 1.6 --p10 -1": "--p10 cannot be negative",
    "ensemble fpt --rho0 1.6 --p11 1": "no shock",
    "ensemble fpt --rho0 0.9": "no shock",
    "ensemble fpt --rho0 1.6 --initial 1021": "no shock",
    "ensemble fpt --rho0 1.3 --rhoL 0.7": "coexistence line. Give a --target",
    "ensemble fpt --rho0 1.3 --target 1": "driven away",
    "ensemble fpt --rho0 1.6 --target 0": "driven away",
    "ensemble fpt --rho0 1.6 --q 1 --target 0": "driven away",
    "ensemble fpt --rho0 1.6 -L 1": "--size must be between 2",
    "ensemble fpt --rho0 1.6 -L 10.5": "whole number",
    "ensemble fpt --rho0 1.6 -L 1e9": "--size must be between",
    "ensemble fpt --rho0 1.6 -L 10,10": "more than once",
    "ensemble fpt --rho0 1.6 --replicas 1e12": "--replicas must be between",
    "ensemble fpt --rho0 1.6 --seed -1": "--seed cannot be negative",
    "ensemble fpt --rho0 1.6 --t-max 1e30": "Lower --t-max",
    "ensemble fpt --rho0 1.6 --p10 1e9": "The rates span",
    "ensemble fpt --rho0 1.6 --q 0.5 --engine passage": "--engine passage cannot run",
    "ensemble fpt --rho0 1.6 --backend gpu": "auto, cpu, cuda",
    "ensemble fpt --rho0 1.6 --threads 0": "--threads",
    "ensemble fpt --rho0 1.6 --plot x.docx": "--plot x.docx must end in",
    "ensemble fpt --rho0 1.6 --out notes.txt --overwrite": "not a gpumis store",
    "ensemble fpt --rho0 1.6 --out notes.txt/run.zarr": "not a writable directory",
    "ensemble fpt --rho0 1.6 --out . --overwrite": "not a gpumis store",
    "ensemble steady --rho0 1.2 --rate 2,0=1 --rate 2,1=2 --rate 1,0=1": "no product measure",
    "ensemble steady --ring 1 --rate 2,0=1,5": "decimal point",
    "ensemble steady --ring 1 --rho0 1": "one kind of ends",
    "ensemble steady --rho0 1 --burn-in 10 --t-max 5": "--burn-in 10 must be below",
    "ensemble steady --ring 1 --engine passage": "open boundaries",
    "ensemble trajectory --rho0 1.6 -L 1e6 --samples 1e6 --replicas 100": "TB",
    "ensemble trajectory --rho0 1.6 -L 5 --initial 21": "--after has 2 sites",
    "ensemble fpt --rho0 1.6 --start 0.3 --start 0.7": "--start takes one value, but is given 0.3 and 0.7",
    "ensemble msd --rho0 1.3 --seed 1 --seed=2": "--seed takes one value",
    "ensemble steady --rho0 1.3 --out a.zarr --out b.zarr": "--out takes one value",
    "reproduce --scale quick --scale paper": "--scale takes one value",
    "ensemble fpt --rho0 1.4 --p10 0.96": "just the maximal current of the other",
    "ensemble msd --rho0 1.4 --p21 2": "No --rhoL keeps the shock at rest",
    "ensemble fpt --rho0 1.6 --L 14.1": "--size must be a whole number",
    "ensemble fpt --rho0 1.6 --engine bundle": "--engine bundle cannot run",
    "ensemble steady --k 1 --alpha 0.1:0.9:0.1 --beta 1": "A colon is no range",
    "ensemble steady --ring 1 --rate 1,0=1 --rate 300,0=1": "k = 300, and k is at most 255",
    "theory --rho0 3": "--rho0",
    "show nothing.zarr": "no store at",
    "resume notes.txt": "not a gpumis store",
    "reproduce nine": "no figure",
    "reproduce --scale huge": "--scale",
}


@pytest.mark.parametrize(("line", "cause"), REFUSED.items())
def test_bad_input_names_the_cause_and_writes_nothing(line, cause, command):
    Path("notes.txt").write_text("mine")
    status, out, err = command(line)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert cause in err
    assert [file.read_text() for file in Path().iterdir()] == ["mine"]


def test_spellings_of_numbers():
    assert numbers("L", ["100,200,400", "1e3"]) == [100, 200, 400, 1000]
    assert numbers("L", ["50, 100"]) == [50, 100]
    assert numbers("times", ["0,1000"]) == [0, 1000]
    assert numbers("p10", ["2,3,6", "0.5,1"]) == [2, 3, 6, 0.5, 1]
    assert number("seed", "18446744073709551617") == 2**64 + 1


NONSENSE = [
    "",
    "-1",
    "nan",
    "inf",
    "1e400",
    "1e-400",
    "1e-320",
    "x",
    "0,5",
    "1,000",
    ",",
    "1e40",
    "½",
    "0",
    "-0",
]
RATES = ["0", "1", "0.5", "3", "0.5,2.0"]
SHARED = {
    "--rho0": ["1.6", "1.6", "1.3", "1", "2", "0.4", "1.5,1.7"],
    "--rhoL": ["0", "0.2", "0.7", "1", "2"],
    **dict.fromkeys(("--p10", "--p21", "--p11", "--q"), RATES),
    "--k": ["1", "2", "3"],
    "--rate": ["1,0=1", "2,0=2", "3,1=0.5", "2,2=1", "0,0=1", "15,14=1"],
}
RUN = {
    "--ring": ["0", "0.5", "2"],
    "--start": ["0", "0.5", "1"],
    "--initial": ["2", "210", "0120"],
    "--seed": ["0", "1e30"],
}
RUN |= {
    "--engine": ["passage", "sequential"],
    "-L": ["2", "3", "5,40"],
    "--replicas": ["1", "2,3"],
    "--t-max": ["1e-9", "1e-300", "30"],
}
SAMPLES = {"--samples": ["1", "2", "9"], "--times": ["0", "3,1", "0,1e-9"]}
OWN = {
    "ensemble fpt": RUN | {"--target": ["0", "0.5", "1"]},
    "ensemble msd": RUN | SAMPLES | {"--burn-in": ["2"]},
    "ensemble steady": RUN | {"--burn-in": ["2"], "--blocks": ["1", "3"]},
    "ensemble trajectory": RUN | SAMPLES,
    "theory": {"-L": ["2", "50"]},
}


@st.composite
def command_lines(draw):
    name = draw(st.sampled_from(list(OWN)))
    choices = SHARED | OWN[name]
    chosen = {"--rho0": "1.6"} | (
        {} if name == "theory" else {"-L": "4", "--replicas": "2", "--t-max": "5", "--seed": "1"}
    )
    for flag in draw(st.lists(st.sampled_from(list(choices)), max_size=4)):
        chosen[flag] = draw(st.sampled_from(choices[flag] if draw(st.integers(0, 5)) < 5 else NONSENSE))
    if "--ring" in chosen:
        del chosen["--rho0"]
    return [
        *name.split(),
        *(f"{flag}={value}" if flag != "-L" else f"--size={value}" for flag, value in chosen.items()),
        "--json",
    ]


@settings(max_examples=80)
@given(command_lines())
def test_any_input_gives_a_result_or_status_2(command, line):
    before = set(Path().iterdir())
    status, out, err = command(line)
    if status == 0:
        assert json.loads(out)
    else:
        assert status == 2, err
        assert set(Path().iterdir()) == before
