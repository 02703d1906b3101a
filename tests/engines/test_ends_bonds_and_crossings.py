"""Boundary rates, rates that vary along the chain, and the integrated current, on every engine."""

import json
import warnings

import numpy as np
import pytest
from support import ALL_ENGINES, ENGINES, K3, UNEQUAL, assert_mean, assert_same, assert_within

import gpumis
from gpumis import Misanthrope, ResultWarning, analysis, theory
from gpumis.exact import MasterEquation
from gpumis.theory.exclusion import tracy_widom_density

TASEP = Misanthrope(k=1)
PROFILE = [0.7, 1.9, 0.2, 1, 25, 0.6]  # the fast bond makes attempts choose by weight
ONE_WAY = [
    (TASEP, {"L": 7, "alpha": 0.3, "beta": 1.4}),
    (TASEP, {"L": 6, "alpha": 0.8, "beta": 0.6, "bond_rates": PROFILE}),
    (UNEQUAL, {"L": 6, "alpha": "0.9:0.4", "beta": "0.3:1.1", "slow_bond": 0.25}),
    (UNEQUAL, {"L": 7, "rho0": 1.6, "beta": 0.7, "bond_rates": PROFILE}),
    (UNEQUAL, {"L": 2, "rho0": 1.6, "rhoL": 0.3, "bond_rates": [0.4, 3]}),
]
BOTH_WAYS = [
    (Misanthrope(p11=0.5, q=0.6), {"L": 5, "alpha": 1, "beta": "0.2:0.9", "gamma": 0.3, "delta": "0.5:0.1"}),
    (Misanthrope(p11=0.5, q=1.4), {"L": 6, "ring": 1, "bond_rates": PROFILE, "slow_bond": 0.5}),
    (Misanthrope(k=1, q=0.5), {"L": 6, "rho0": 0.8, "rhoL": 0.3, "bond_rates": [1, 0, 2, 1]}),
]


def cases(engines):
    return [(engine, *case) for engine in engines for case in ONE_WAY + BOTH_WAYS * (engine != "passage")]


@pytest.mark.parametrize(("engine", "model", "chain"), cases(ALL_ENGINES))
def test_stationary_state(engine, model, chain):
    found = gpumis.steady(model, **chain, engine=engine, t_max=2e3, blocks=2, replicas=64, seed=1)
    equation = MasterEquation(model, **chain)
    for name in set(found) - {"done"}:
        assert_mean(found[name], equation.averages(equation.stationary())[name], floor=1e-4)


@pytest.mark.parametrize("initial", ["step", "flat", "bernoulli"])
@pytest.mark.parametrize(
    ("engine", "model", "chain"), [*cases(ENGINES), ("sequential", K3, {"L": 4, "rho0": 2, "rhoL": 1})]
)
def test_cumulants_of_the_crossings(engine, model, chain, initial):
    if "ring" in chain and initial == "bernoulli":
        model, chain = Misanthrope(k=1, q=1.4), chain | {"ring": 0.5}
    bonds = np.unique([0, chain["L"] // 2, chain["L"] - 1]) + ("ring" in chain)
    ds = gpumis.integrated_current(
        model, **chain, engine=engine, initial=initial, bond=bonds, times=[0, 1, 5], replicas=20_000, seed=2
    )
    found, equation = analysis.cumulants(ds), MasterEquation(model, **chain)
    assert not ds.crossings.sel(time=0).any()
    for t in (1, 5):
        exact = [equation.cumulants(equation.configuration(initial), t, bond) for bond in bonds]
        at = found.sel(time=t).transpose("bond", "order")
        assert_within(at.value, at.error, exact, floor=3e-4)


@pytest.mark.parametrize("engine", ENGINES)
def test_first_passage_over_uneven_bonds(engine):
    chain = {"L": 7, "rho0": 1.7, "rhoL": 0.35, "bond_rates": PROFILE}
    times = gpumis.first_passage(
        UNEQUAL, **chain, start=0.75, target=0.3, replicas=20_000, seed=3, engine=engine
    ).fpt
    equation = MasterEquation(UNEQUAL, **chain)
    assert_mean(times, equation.first_passage_moments(equation.shock_at(0.75), 0.3)[0])


def test_a_lone_entry_is_a_poisson_count():
    equation = MasterEquation(TASEP, 2, alpha=0.7, beta=1e4)
    np.testing.assert_allclose(equation.cumulants(equation.configuration("0"), 1, 0), 0.7, rtol=3e-3)


def test_named_starts():
    def start(model=None, **options):
        return "".join(map(str, gpumis.trajectory(model, times=[0], **options).tau.to_numpy().ravel()))

    assert start(TASEP, L=7, initial="step") == "111000"
    assert start(L=7, initial="step") == "222000"
    assert start(TASEP, L=9, initial="flat:0.25") == "01000100"
    assert start(TASEP, L=7, initial="flat", alpha=1, beta=1) == "101010"
    assert start(L=6, ring=0.5, initial="step") == "012000"
    assert start(L=4, ring=1.5, initial="flat") == "2121"


@pytest.mark.parametrize(("alpha", "beta"), [(1, 1), (0.3, 0.3), (0.2, 1.7)])
def test_the_exact_tasep_current(alpha, beta):
    equation = MasterEquation(TASEP, 8, alpha=alpha, beta=beta)
    assert theory.tasep_current(alpha, beta, 8) == pytest.approx(
        equation.averages(equation.stationary()).current
    )
    assert theory.tasep_current(1, 1, 10**6 + 1) == pytest.approx((10**6 + 2) / (4 * 10**6 + 2), rel=1e-7)


@pytest.mark.parametrize("q", [0, 0.4, 1, 2.5])
def test_theory_for_boundary_rates(q, command):
    rates = "--alpha 0.15,1.5 --beta 0.25,2 --gamma 0.1 --gamma 1.9 --delta 0.2"
    out = command(
        f"ensemble steady --k 1 --q {q} -L 100 {rates} --t-max 3e4 --replicas 16 --seed 4 --json --plot a.png"
    )[1]
    for point in json.loads(out)["points"]:
        # A maximal current exceeds its limit by 3 / 8 L of the net rate.
        slack = 0 if q == 1 else 0.5 * abs(1 - q) / 100
        assert abs(point["current"] - point["current_theory"]) < 4.5 * point["current_error"] + slack
        assert {"low-density": point["density"] < 0.5, "high-density": point["density"] > 0.5}.get(
            point["phase"], True
        )


def test_a_slow_bond_follows_its_series_and_shows_no_uniform_theory(command):
    out = command(
        "ensemble steady --k 1 --alpha 1 --beta 1 -L 100 --slow-bond 0.02,0.05 --replicas 16 --seed 5 --json"
    )[1]
    for point in json.loads(out)["points"]:
        r = point["slow_bond"]
        assert_within(point["current"], point["current_error"], r - 1.5 * r**2 + 19 / 16 * r**3, floor=r**4)
        assert point["current_theory"] is point["current_exact"] is point["phase"] is None
    ds = gpumis.steady(L=10, rho0=1.6, slow_bond=[0.5, 0.7], t_max=100).sel(slow_bond=0.5, drop=True)
    assert not any("theory" in line.get_label() for ax in gpumis.plots.overview(ds).axes for line in ax.lines)


def test_the_current_from_a_step_tends_to_tracy_widom():
    with warnings.catch_warnings(action="error", category=ResultWarning):
        found = analysis.cumulants(
            gpumis.integrated_current(TASEP, L=701, times=[125, 1000], replicas=20_000, seed=6)
        )
    late, variance = found.sel(time=1000, bond=350), found.sel(order=2, bond=350)
    assert_within(late.skewness, late.skewness_error, -0.2241)
    # The next terms are a shift of the mean by about 1/2, and a constant of about 1/4 in the variance.
    assert abs(late.value.sel(order=1) - (250 + 2 ** (-4 / 3) * 10 * 1.7711)) < 0.6
    assert_within(
        np.diff(variance.value), np.hypot(*variance.error.to_numpy()), 0.8132 * 2 ** (-8 / 3) * (100 - 25)
    )


def test_the_tracy_widom_curve_has_its_moments():
    s = np.linspace(-7, 4, 111)
    weights = tracy_widom_density(s) * 0.1
    np.testing.assert_allclose(
        [weights.sum(), weights @ s, weights @ (s + 1.7711) ** 2], [1, -1.7711, 0.8132], atol=2e-4
    )


def test_felt_ends_are_named():
    with pytest.warns(ResultWarning, match="ends of the chain are felt"):
        gpumis.integrated_current(TASEP, L=101, t_max=500, replicas=10)


def test_a_store_needs_no_file(tmp_path, command):
    (tmp_path / "rates.txt").write_text("\n".join(map(str, PROFILE)))
    out = command(
        "ensemble current --k 1 --bond-rates rates.txt -L 7,8 --t-max 5 --replicas 3 --seed 7 --out a.zarr"
    )[1]
    assert "6 numbers for bonds 1 to 6 (the entry is left out)" in out
    assert "(both ends are left out)" in out
    (tmp_path / "rates.txt").unlink()
    resumed = gpumis.resume("a.zarr", replicas=9)
    assert resumed.bond_rate.to_numpy().tolist() == PROFILE
    assert_same(gpumis.rerun(resumed), resumed)
    padded = gpumis.integrated_current(TASEP, bond_rates=[1, *PROFILE, 1], t_max=5, replicas=9, seed=7)
    np.testing.assert_array_equal(padded.crossings.sel(bond=4), resumed.crossings.sel(L=8, bond=4))


def test_rates_by_occupation_in_a_sweep(command):
    assert (
        command(
            "ensemble steady --alpha 0.9:0.4,0.5 --beta 0.3:1,0.6 -L 8 --t-max 1e3 --out a.zarr --plot a.png"
        )[0]
        == 0
    )
    assert gpumis.open("a.zarr").alpha.to_numpy().tolist() == ["0.9:0.4", "0.5"]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("steady --rho0 1.6 --gamma 0.1", "--rho0 and --gamma both set the same end"),
        ("steady --alpha 1 --rhoL 0.2 --beta 1", "--rhoL and --beta"),
        ("steady --alpha 1", "--rhoL is missing"),
        ("steady --alpha 1 --beta 1 --ring 1", "one kind of ends"),
        ("steady --k 1 --alpha 0.9:0.4 --beta 1", "has 2 rates"),
        ("steady --alpha -1 --beta 1", "negative"),
        ("steady --rho0 1.6 --slow-bond 1e-9", "span a factor"),
        ("steady --rho0 1.6 --bond-column 2", "which is missing"),
        ("steady --rho0 1.6 --bond-rates absent.csv", "No such file"),
        ("fpt --rho0 1.6 --slow-bond 0.5", "Give a --target"),
        ("fpt --rho0 1.6 --initial bernoulli", "elsewhere in each replica"),
        ("current -L 10 --bond 10", "between 0 and 9"),
        ("current --initial stair", "step, flat or bernoulli"),
        ("current --initial flat:3", "between 0 and 2"),
    ],
)
def test_refusals(line, cause, command, tmp_path):
    status, _, err = command(f"ensemble {line}")
    assert (status, list(tmp_path.iterdir())) == (2, [])
    assert cause in err
