"""Theory speaks only where it holds, and a run that follows a warning's advice is right."""

import json
import re
import warnings

import numpy as np
import pytest
from matplotlib.figure import Figure
from support import assert_within

import gpumis
from gpumis import Misanthrope, ResultWarning, analysis, plots
from gpumis.exact import MasterEquation

TASEP = Misanthrope(k=1)


def with_warnings(call, *arguments, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ResultWarning)
        result = call(*arguments, **options)
    return result, " ".join(str(each.message) for each in caught)


def random_chain(seed):
    """Short enough for the master equation, and with rates that make many of them slow."""
    random = np.random.default_rng([2026, seed])

    def rate():
        return round(10 ** random.uniform(-2, 0.3), 3)

    k, q = int(random.choice([1, 1, 2])), float(random.choice([0, 0.5, 1, 1.5, 3]))
    model = Misanthrope(k=1, q=q) if k == 1 else Misanthrope(p10=rate(), p11=rate() * (seed % 2), q=q)
    L = int(random.integers(8, 13) if k == 1 else random.integers(6, 9))
    ends = [
        {"rho0": round(random.uniform(0, k), 1), "rhoL": round(random.uniform(0, k), 1)},
        {"alpha": rate(), "beta": rate()},
        {"alpha": rate(), "beta": rate(), "gamma": rate(), "delta": rate()},
    ][random.integers(3)]
    uneven = {"bond_rates": [rate() for _ in range(L)]} if random.random() < 0.25 else {}
    return model, {"L": L, **ends, **uneven}


def mass(ds):
    return analysis.time_average(ds.assign(mass=ds.density.mean("site")), "mass")


def follow_the_advice(model, chain, seed):
    times = {"burn_in": 3, "t_max": 30}
    for _ in range(12):
        ds, said = with_warnings(gpumis.steady, model, **chain, **times, initial="flat:0", seed=seed)
        if advice := re.search(r"`burn_in` to (\S+) and `t_max` to ([\de.]*\d)", said):
            times = {"burn_in": float(advice[1]), "t_max": float(advice[2])}
            continue
        return ds
    raise AssertionError(f"The advice never ends: {said}")


@pytest.mark.parametrize("seed", range(30))
def test_a_run_that_follows_the_advice_is_right(seed):
    model, chain = random_chain(seed)
    equation = MasterEquation(model, **chain)
    exact = equation.averages(equation.stationary(equation.configuration("flat:0")))
    found = mass(follow_the_advice(model, chain, seed))
    assert_within(found.value, found.error, float(exact.density.mean()), floor=1e-4)


def test_reverse_bias_is_named_and_its_profile_is_a_step(command):
    line = "ensemble steady --k 1 -L 61 --q 2 --alpha 1 --beta 1 --t-max 1e4 --json --out a.zarr"
    summary = json.loads(command(f"{line} --initial flat:0.2 --replicas 16")[1])
    assert summary["points"][0]["phase"] == "reverse-bias"
    assert "exponentially slowly" in " ".join(summary["warnings"])
    x, density = plots.density_profile(gpumis.open("a.zarr"), Figure().subplots()).lines[-1].get_data()
    np.testing.assert_array_equal(density, x < 0.5)


def test_the_exact_current_at_q_1_is_not_called_that_of_a_long_chain(command):
    chain = "--k 1 -L 41 --q 0.5,1 --alpha 0.6 --beta 0.3 --json"
    point = json.loads(command(f"ensemble steady {chain} --t-max 10")[1])["points"][1]
    assert (point["current_theory"], point["current_exact"]) == (0, pytest.approx(1 / 44))
    found = json.loads(command(f"theory {chain}")[1])[1]
    assert (found["current"], found["current_exact"]) == (0, pytest.approx(1 / 44))


@pytest.mark.parametrize(("factor", "is_felt"), [(10.0, True), (0.1, False)])
def test_bond_rates_set_the_speed_at_which_the_ends_are_felt(factor, is_felt):
    options = {"L": 101, "t_max": 100, "replicas": 5}
    for rates in ({"p10": factor}, {"bond_rates": np.full(101, factor)}):
        ds, said = with_warnings(gpumis.integrated_current, TASEP, **rates, **options)
        assert (
            ("are felt" in said) == ("are felt" in with_warnings(analysis.cumulants, ds.copy())[1]) == is_felt
        )


def test_resume_and_estimators_repeat_the_warnings_of_the_run(path):
    _, said = with_warnings(gpumis.first_passage, L=40, rho0=1.6, t_max=5, out=path)
    assert "censored" in said
    assert with_warnings(gpumis.resume, path)[1] == said
    ds, said = with_warnings(gpumis.steady, TASEP, L=200, alpha=1, beta=1, slow_bond=0.2, t_max=300, seed=1)
    assert "too short" in said
    assert with_warnings(analysis.time_average, ds.copy())[1] == said


def test_a_chain_is_never_told_to_grow_to_a_smaller_size():
    assert not with_warnings(gpumis.integrated_current, TASEP, bond=950, replicas=16, seed=1)[1]
    said = with_warnings(gpumis.integrated_current, TASEP, bond=950, t_max=700, replicas=16, seed=1)[1]
    assert "watch the middle bond, or lower" in said


def test_no_tracy_widom_law_once_the_ends_are_felt(command):
    line = "ensemble current --k 1 --initial step -L 21 --t-max 2000 --replicas 50 --out a.zarr"
    assert "Tracy-Widom" not in command(line)[1]
    assert "Tracy" not in str(
        [ax.get_legend_handles_labels()[1] for ax in plots.overview(gpumis.open("a.zarr")).axes]
    )


def test_a_closed_box_is_neither_reverse_biased_nor_frozen():
    box = {"k": 1, "q": 0.5, "alpha": 0, "beta": 0, "initial": "11000000", "seed": 1}
    assert not with_warnings(gpumis.steady, **box, t_max=1e4)[1]
    assert "freeze" not in with_warnings(gpumis.steady, **box, precision=0.05)[1]


def test_a_rounded_ring_is_named_and_drawn_at_its_true_density():
    ds, said = with_warnings(gpumis.steady, TASEP, L=10, ring=[0.25, 0.7], t_max=2e4, seed=1)
    assert "0.25 on 10 sites becomes 3, or 0.3 a site" in said
    figure = plots.overview(ds)
    assert figure.axes[0].containers[0].lines[0].get_xdata().tolist() == [0.3, 0.7]
    assert "$L$ = 10" in figure.get_supxlabel()
    assert "k = 1" in figure.get_supxlabel()
    assert not with_warnings(gpumis.steady, TASEP, L=9, ring=0.33333, t_max=2e4, seed=1)[1]
    assert (
        "becomes 3" in with_warnings(gpumis.steady, rules={"10:01": 1, "20:02": 1}, L=10, ring="0.2:0.25")[1]
    )
