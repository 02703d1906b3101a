"""Chains that freeze, against the master equation."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.linalg import expm
from scipy.sparse import csgraph
from support import assert_same

import gpumis
from gpumis import analysis
from gpumis.exact import MasterEquation
from gpumis.model.freezing import can_freeze, is_frozen
from gpumis.running import sizes


def contact(rate):
    return {"10:11": rate, "01:11": rate, "1:0": 1}


VOTER = dict.fromkeys(["10:11", "01:11", "10:00", "01:00"], 1)
ANNIHILATION = {"10:01": 1, "01:10": 1, "11:00": 2}
# The chain, its start, and the mean and the deviation of the time of freezing, if they are known.
CHAINS = {
    "contact": ({"rules": contact(1.5), "ring": 1, "L": 6}, "111111", (13.57508, 12.36956)),
    "voter": ({"rules": VOTER, "ring": 0.3, "L": 10}, "1110000000", (5.25, 5.0806)),
    "annihilation": ({"rules": ANNIHILATION, "ring": 1, "L": 8}, "11111111", (3.335171, 3.243938)),
    "deposition": ({"rules": {"00:11": 1}, "ring": 0, "L": 10}, "0" * 10, (1.378571, 0.988428)),
    "a closed bond": ({"rules": contact(1.5), "bond_rates": [1, 3, 0, 0.5, 1], "L": 5}, "1011", None),
    "hops that drain": ({"alpha": 0, "beta": 0.5, "L": 5}, "2120", None),
    "large sites": (
        {"model": gpumis.Misanthrope(zero_range=2), "ring": 1, "slow_bond": 0, "L": 4},
        "1021",
        None,
    ),
}


def exactly(name):
    chain, initial, _ = CHAINS[name]
    equation = MasterEquation(**chain)
    return equation, equation.configuration(initial)


def run(ensemble, name, **options):
    chain, initial, _ = CHAINS[name]
    return ensemble(
        **chain, initial=initial, **{"seed": 1, "replicas": 3000, "engine": "sequential", **options}
    )


def assert_distributed_as(times, name, until):
    """At times that lie between those of any samples."""
    equation, start = exactly(name)
    moments = until * np.array([0.07, 0.23, 0.41, 0.66, 0.93])
    exact = equation.survival(start, "frozen", moments)
    shares = (np.asarray(times)[:, None] > moments).mean(axis=0)
    assert (abs(shares - exact) <= 4 * np.sqrt(exact * (1 - exact) / len(times)) + 1e-3).all()


@pytest.mark.parametrize("name", CHAINS)
def test_the_time_of_freezing(name):
    equation, start = exactly(name)
    mean, square = equation.first_passage_moments(start, "frozen")
    deviation = np.sqrt(square - mean**2)
    if known := CHAINS[name][2]:
        np.testing.assert_allclose((mean, deviation), known, rtol=1e-6)
    times = run(gpumis.first_passage, name, target="frozen")["fpt"]
    assert abs(times.mean() - mean) < 4 * deviation / np.sqrt(len(times))
    assert_distributed_as(times, name, 2 * mean)
    assert_distributed_as(run(gpumis.trajectory, name, times=[mean, 2 * mean]).freezing_time, name, 2 * mean)


@pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")
def test_both_clocks_of_a_time_average_freeze_in_time_with_their_records():
    ds = run(gpumis.steady, "contact", t_max=20, burn_in=4, blocks=4, samples=1, observe="particles")
    assert_distributed_as(ds.freezing_time, "contact", 20)
    assert_distributed_as(ds.freezing_time_observed, "contact", 16)
    begins = 4 + 4 * ds.block
    assert (ds.occupation.sel(n=1).where(ds.freezing_time < begins).fillna(0) == 0).all()
    assert (ds.particles.where(ds.freezing_time_observed < begins).fillna(0) == 0).all()
    assert (ds.particles.where(ds.freezing_time_observed > begins + 4).fillna(1) > 0).all()


@pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")
@pytest.mark.parametrize("observe", [None, "particles"])
def test_neither_pages_nor_what_is_observed_change_the_time(observe, monkeypatch, path):
    options = {"t_max": 30, "blocks": 7, "replicas": 40}
    whole = run(gpumis.steady, "contact", **options, observe=observe)
    monkeypatch.setattr(sizes, "PAGE_BYTES", 1)
    assert_same(run(gpumis.steady, "contact", **options, observe=observe, out=path), whole)
    assert_same(run(gpumis.steady, "contact", **options).freezing_time, whole.freezing_time)


def test_a_replica_is_frozen_just_when_its_snapshots_are():
    ds = run(gpumis.trajectory, "contact", t_max=20, samples=41, replicas=200)
    assert ((ds.freezing_time > ds.time) == ds.tau.any("site")).all()
    assert (gpumis.trajectory(rules=contact(2), ring=0, L=5, seed=1).freezing_time == 0).all()


@pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")
def test_after_a_burn_in_it_counts_as_time_does():
    ds = run(gpumis.integrated_current, "hops that drain", burn_in=5, t_max=15)
    assert_distributed_as(ds.freezing_time + 5, "hops that drain", 20)


def test_censoring_keeps_the_earlier_times():
    whole = run(gpumis.first_passage, "contact", target="frozen", replicas=50).fpt
    with pytest.warns(gpumis.ResultWarning, match="censored"):
        cut = run(gpumis.first_passage, "contact", target="frozen", replicas=50, t_max=10).fpt
    np.testing.assert_array_equal(cut, whole.where(whole <= 10, np.inf))


@pytest.mark.parametrize(
    "chain",
    [
        {"rules": {"10:01": 1}, "ring": 0.5},
        {"rules": {"0:1": 1, "1:0": 1}},
        {"rules": {"10:01": 1}, "left": {"0:1": 1}, "right": {"1:0": 1}},
        {"rules": {"10:01": 1, "20:02": 1, "12:21": 1}, "ring": "0.5:0.5"},
        {"rules": {"10:01": 1, "01:10": 1, "11:01": 1}, "ring": 1},  # the last particle never goes
        {"rules": {"00:01": 1, "11:10": 1}, "ring": 0, "L": 9},  # 0101... does not fit
        {"rules": {"10:01": 1, "01:10": 1, "11:01": 1}, "initial": "110000011"},
        {"rules": ANNIHILATION, "ring": 0.5},  # an odd number
        {"rules": ANNIHILATION, "initial": "110000001"},
        {"rules": {**ANNIHILATION, "20:02": 1, "02:20": 1, "12:21": 1, "22:00": 1}, "ring": "0.3:0.3"},
        {"rules": {**ANNIHILATION, "1:2": 1, "2:1": 1}, "ring": "0.2:0.1"},
        {"rho0": 1.6},
        {"k": 1, "q": 0.5, "alpha": 0, "beta": 0, "initial": "110000000"},  # a closed box
        {"q": 0.5, "alpha": 0, "beta": 0, "initial": "221000000"},
        {"zero_range": 2, "ring": 3},
    ],
)
def test_a_chain_that_never_freezes_is_refused_and_records_nothing(chain):
    chain = {"L": 10, **chain}
    with pytest.raises(gpumis.InputError, match="some move will always apply"):
        gpumis.first_passage(**chain, target="frozen")
    assert "freezing_time" not in gpumis.trajectory(**chain, t_max=1, engine="sequential")


@pytest.mark.parametrize("seed", range(60))
def test_frozen_configurations_are_those_that_the_generator_never_leaves(seed):
    rng = np.random.default_rng(seed)
    pairs = ["".join(each) for each in itertools.product("012", repeat=2)]
    rules = {f"{a}:{b}": 1 for a, b in rng.choice(pairs, (rng.integers(3, 14), 2)) if a != b} | {"22:21": 1}
    rules |= {"1:0": 1} if seed % 5 == 0 else {}
    ends = {"ring": "0.4:0.2"} if seed % 2 else {"left": {"0:1": 1}, "right": {"2:0": 1}}
    bonds = [1, *(rng.random(4) > 0.3)] if seed % 3 == 0 else None
    equation = MasterEquation(L=5, rules=rules, bond_rates=bonds and rng.permutation(bonds), **ends)
    never_left = equation.generator.diagonal() == 0
    np.testing.assert_array_equal(is_frozen(equation._chain, equation.states), never_left)
    assert can_freeze(equation._chain) == never_left.any() or ("ring" in ends and not never_left.any())


def test_no_start_is_refused_from_which_a_chain_can_freeze():
    rng = np.random.default_rng(1)
    pairs = ["".join(each) for each in itertools.product("012", repeat=2)]
    refused = 0
    for trial in range(40):
        rules = {**ANNIHILATION, "20:02": 1, "02:20": 1, "22:00": 1}
        rules |= {f"{a}:{b}": 1 for a, b in rng.choice(pairs, (rng.integers(1, 4), 2)) if a != b}
        ends = {"ring": "0.25:0.25", "L": 4} if trial % 2 else {"L": 5}
        bonds = rng.permutation([1] * (ends["L"] - 2) + [0, trial % 4 // 2]) if trial % 3 == 0 else None
        equation = MasterEquation(rules=rules, bond_rates=bonds, **ends)
        is_reached = np.isfinite(csgraph.shortest_path(abs(equation.generator.toarray())))
        does_freeze = is_reached[:, equation.generator.diagonal() == 0].any(axis=1)
        for row in rng.choice(len(does_freeze), 8):
            is_accepted = can_freeze(equation._chain, equation.states[[row]])
            assert is_accepted or not does_freeze[row]
            refused += not is_accepted
    assert refused > 20


def test_a_missing_time_of_freezing_means_never_only_where_the_start_cannot_freeze():
    ds = gpumis.trajectory(rules=ANNIHILATION, ring=1, L=[3, 4, 6], times=[200], replicas=4, seed=1)
    ds["freezing_time"] = ds.freezing_time.where(ds.L != 6)  # as if joined from an older release
    np.testing.assert_array_equal(analysis.survival(ds).value.sel(time=200), [1, 0, np.nan])
    odd = gpumis.trajectory(rules=ANNIHILATION, ring=1, L=3, times=[200], replicas=4, seed=1)
    assert (analysis.survival(odd).value == 1).all()


def test_replicas_that_start_frozen_are_named():
    with pytest.warns(gpumis.ResultWarning, match="20 replicas were frozen from the start"):
        gpumis.first_passage(k=1, alpha=1, beta=0, L=5, target="frozen", replicas=20, seed=1)
    with pytest.warns(gpumis.ResultWarning, match="2 replicas were frozen from the start"):
        gpumis.first_passage(rules=contact(1), initial=[[0, 0], [0, 1], [0, 0]], target="frozen", seed=1)


@pytest.mark.filterwarnings("error::gpumis.ResultWarning")
def test_the_attempts_that_a_frozen_replica_skips_do_not_count_as_wasted():
    assert (
        run(gpumis.first_passage, "large sites", target="frozen", replicas=20).hops_per_attempt.min() > 0.05
    )
    run(gpumis.trajectory, "large sites", t_max=1e4, replicas=2)


@pytest.mark.parametrize(
    ("name", "time", "survival", "share"),
    [
        ("contact", 10, 0.4924250, 0.6045994),
        ("voter", 5, 0.3838782, 0.4832747),
        ("annihilation", 1, 0.7607859, 0.2716173),
        ("deposition", 1, 0.5626480, 0.6300009),
    ],
)
def test_survivors_at_a_time(name, time, survival, share):
    ds = run(gpumis.trajectory, name, times=[0, time], observe="particles")
    surviving = analysis.survival(ds).sel(time=time)
    assert abs(surviving.value - survival) < 4 * surviving.error < 0.04
    density = analysis.time_average(ds, "particles", survivors=True).sel(time=time) / ds.L
    assert abs(density.value - share) < 4 * density.error < 0.03
    times = run(gpumis.first_passage, name, target="frozen")
    assert abs(analysis.survival(times, [time]).value - survival) < 4 * surviving.error


@pytest.mark.filterwarnings("ignore::gpumis.ResultWarning")
def test_survivors_of_blocks_and_their_errors():
    equation, start = exactly("contact")
    is_alive = equation.states.any(axis=1)
    steps = expm(equation.generator.toarray() * 0.02)
    total = weight = 0
    for begin in range(2, 10, 2):
        outlives = [
            is_alive * 1.0
        ]  # the chance of that, from each state and each time before the block's end
        for _ in range(100):
            outlives.append(steps @ outlives[-1])
        now = equation.evolve(start, begin)
        for step in range(101):
            joint = now * outlives[100 - step] / (2 if step in (0, 100) else 1)
            total, weight, now = (
                total + joint @ equation.states.sum(axis=1),
                weight + joint.sum(),
                now @ steps,
            )
    ds = run(gpumis.steady, "contact", burn_in=2, t_max=10, blocks=4, observe="particles", replicas=8000)
    for name in ("particles", "occupation"):
        found = analysis.time_average(ds, name, survivors=True)
        found = found if name == "particles" else 6 * found.sel(n=1).mean("site")
        assert abs(found.value - total / weight) < 4 * found.error < 0.08
    survival = analysis.survival(ds)
    assert (
        abs(survival.value - equation.survival(start, "frozen", survival.time)) < 4 * survival.error
    ).all()
    parts = ds[["particles", "freezing_time", "freezing_time_observed", "done"]]
    parts = [parts.isel(replica=slice(first, first + 200)) for first in range(0, 8000, 200)]
    found = xr.concat([analysis.time_average(part, "particles", survivors=True) for part in parts], "part")
    assert abs(found.value.std(ddof=1) / found.error.mean() - 1) < 4 / np.sqrt(2 * 39)


def test_a_summary_says_how_many_froze(command):
    rules = "--rule 10:11=b --rule 01:11=b --rule 1:0=1 --rule 2:0=d --rule 0:2=d --parameter d=0.0,1.0"
    steady = f"ensemble steady {rules} --parameter b=1.8 --ring 1 -L 20 --t-max 300 --replicas 20 --seed 1"
    summary = json.loads(command(f"{steady} --out run.zarr --plot run.png --json")[1])
    freezing, active = summary["points"]
    assert 0 < freezing["frozen_replicas"] <= 20
    assert active["frozen_replicas"] == 0
    assert freezing["share_1_of_survivors"] > freezing["share_1"]
    assert active["share_2_of_survivors"] == pytest.approx(active["share_2"])
    (warning,) = summary["warnings"]
    assert f"{freezing['frozen_replicas']} of 20 replicas froze" in warning
    assert "survivors=True" in warning
    assert command("export run.zarr survival.csv --variable freezing_time")[0] == 0
    last = pd.read_csv("survival.csv").query("block == 15")["value"].tolist()
    assert last == pytest.approx([1 - freezing["frozen_replicas"] / 20, 1])
    status, _, said = command("export run.zarr shares.csv --variable occupation --survivors")
    assert status == 0
    assert "averages include them" not in " ".join(said.split())
    shares = pd.read_csv("shares.csv").query("d == 0 and n == 1")["value"]
    assert shares.mean() == pytest.approx(freezing["share_1_of_survivors"])
