"""The calibration of the error bars leaves out no estimate, and what it has found stays mended."""

import ast
import inspect
import sys
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support import ROOT, said_by

import gpumis
from benchmarks import error_bars
from benchmarks.error_cases import CASES
from gpumis import analysis, ensembles
from gpumis.ensembles.summary import summarise

pytestmark = pytest.mark.xdist_group("error bars")
ENSEMBLE_FILES = {str(path) for path in Path(ensembles.__file__).parent.glob("*.py")}
WITH_NO_ERROR = {"coarse_grained"}
TASEP = {"k": 1, "L": 6, "alpha": 0.6, "beta": 0.7, "seed": 1}


@pytest.fixture(scope="module")
def calibrated():
    """The rows of each case, from two seeds, and the lines of the ensembles that made them."""
    reached = set()

    def trace(frame, event, _):
        if frame.f_code.co_filename not in ENSEMBLE_FILES:
            return None
        reached.add((frame.f_code.co_filename, frame.f_lineno))
        return trace

    runs = {name: error_bars.runs_of(case, 2) for name, case in CASES.items()}
    rows = {name: error_bars.rows_of(case, runs[name]) for name, case in CASES.items()}
    earlier = sys.gettrace()
    sys.settrace(trace)
    try:
        for name, case in CASES.items():
            ensembles.ENSEMBLES[case.ensemble].report.quantities(runs[name][0])
    finally:
        sys.settrace(earlier)
    return rows, reached


def test_every_estimator_is_calibrated_with_each_switch(calibrated):
    sources = {row.source for rows in calibrated[0].values() for row in rows}
    words = [source.replace(",", "").split() for source in sources]
    assert {each[0] for each in words} == {"summary", *analysis.__all__} - WITH_NO_ERROR
    for name in analysis.__all__:
        parameters = inspect.signature(getattr(analysis, name)).parameters
        switches = {key for key, parameter in parameters.items() if parameter.default is False}
        assert switches <= set().union(*words), name


def test_every_quantity_of_a_summary_is_calibrated(calibrated):
    """The cases must reach each assignment in each function that lists quantities."""
    assert {case.ensemble for case in CASES.values()} == set(ensembles.ENSEMBLES)
    assignments = {
        (file, node.lineno)
        for file in ENSEMBLE_FILES
        for function in ast.parse(Path(file).read_text()).body
        if isinstance(function, ast.FunctionDef) and function.name.endswith("quantities")
        for node in ast.walk(function)
        if isinstance(node, ast.Assign | ast.AugAssign)
    }
    assert assignments
    assert not assignments - calibrated[1]


def test_the_manual_has_every_row(calibrated):
    manual = (ROOT / "docs" / "guides" / "error-bars.md").read_text()
    for case, rows in calibrated[0].items():
        own = "".join(manual.partition(f"| {case} |")[2].splitlines()[:2])
        for row in rows:
            assert (f"`{row.name}`" if row.source == "summary" else row.source) in own, case


def test_joined_runs_give_the_ratio_of_the_runs_by_themselves():
    case = CASES["wall, 2 replicas"]
    runs = error_bars.runs_of(case, 3)
    walls = [[(row["wall"], row["wall_error"]) for row in summarise(ds)["points"]] for ds in runs]
    values, errors = np.transpose(walls)
    ratios = values.std(axis=1, ddof=1) / errors.mean(axis=1)
    (row,) = (row for row in error_bars.rows_of(case, runs) if row.name == "wall")
    assert [row.least, row.greatest] == pytest.approx(sorted(ratios))


@pytest.mark.parametrize(
    ("case", "estimator"),
    [("second class", "correlations"), ("series", "autocorrelation"), ("long times", "cumulant_rates")],
)
def test_an_error_is_that_of_leaving_out_each_replica(case, estimator):
    (ds,) = error_bars.runs_of(CASES[case]._replace(options=CASES[case].options | {"replicas": 16}), 1)
    estimate = CASES[case].estimators[estimator]
    without_one = xr.concat([estimate(ds.drop_isel(replica=each)).value for each in range(16)], "left out")
    # Blocks are left out one by one, and a series keeps the mean of all its replicas.
    tolerance = 1e-6 if estimator == "cumulant_rates" else 0.2
    expected = without_one.std("left out") * 15**0.5
    xr.testing.assert_allclose(estimate(ds).error, expected, rtol=tolerance)


@pytest.mark.parametrize(("replicas", "is_warned"), [(4, True), (16, False)])
def test_higher_moments_of_few_replicas_are_warned_of(replicas, is_warned):
    ds = gpumis.integrated_current(**TASEP, burn_in=100, t_max=1e3, replicas=replicas)
    assert ("so few replicas" in " ".join(summarise(ds)["warnings"])) == is_warned
    for estimator in (analysis.cumulants, analysis.cumulant_rates, analysis.spectrum):
        assert ("so few replicas" in said_by(estimator, ds.copy())) == is_warned
    ds = gpumis.trajectory(k=1, L=6, ring=0.5, observe="tracer", replicas=replicas, seed=1)
    assert ("so few replicas" in " ".join(summarise(ds)["warnings"])) == is_warned
    assert ("so few replicas" in said_by(analysis.tracer_motion, ds)) == is_warned


def test_a_power_law_through_values_near_zero_is_warned_of():
    ds = gpumis.trajectory(rules={"1:0": 0.2}, initial="1", times=[1, 2, 20], replicas=200, seed=1)
    found = analysis.survival(ds)
    assert "within three errors of 0" in said_by(analysis.power_law, found)
    assert not said_by(analysis.power_law, found, (1, 2))
