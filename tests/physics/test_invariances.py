"""Changes to a request that must not change its answer, on random small chains and rules.

Both sides begin from the same configuration and average over the same times. So they agree also where a chain
freezes, or has not relaxed.
"""

import re
from itertools import product

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from support import assert_within, said_by

import gpumis
from gpumis import InputError, Misanthrope, analysis
from gpumis.ensembles import ENSEMBLES
from gpumis.ensembles.summary import summarise
from gpumis.running import runner

SITES = 4
RUN = {"burn_in": 4, "t_max": 20, "blocks": 4, "replicas": 400, "seed": 1}
ENDS = ("alpha", "beta", "gamma", "delta")


def for_random(examples):
    """A smaller seed gives no simpler chain, so a failure is not shrunk."""
    randoms = st.integers(0, 2**32).map(np.random.default_rng)
    return lambda test: settings(max_examples=examples, phases=[Phase.generate])(given(random=randoms)(test))


def rate(random):
    return round(random.uniform(0.2, 2), 2)


def random_rules(random):
    states = "012"[: random.integers(2, 4)]
    pairs = ["".join(pair) for pair in product(states, repeat=2)]

    def moves(sides, count):
        return {":".join(random.choice(sides, 2, replace=False)): rate(random) for _ in range(count)}

    rules = {f"{state}0:0{state}": rate(random) for state in states[1:]}  # which names every state
    rules |= moves(pairs, random.integers(4)) | moves(list(states), random.integers(2))
    initial = "".join(random.permutation([*states, *random.choice(list(states), SITES - len(states))]))
    chain = {"rules": rules, "initial": initial}
    if random.random() < 0.5:
        return with_shares(chain | {"ring": None, "bond_rates": [rate(random) for _ in range(SITES)]})
    ends = {"left": moves(list(states), 2), "right": moves(list(states), 2)}
    return chain | ends | {"bond_rates": [rate(random) for _ in range(SITES + 1)]}


def with_shares(chain):
    if "ring" not in chain:
        return chain
    states = sorted(set(chain["initial"]))[1:]
    return chain | {"ring": ":".join(str(chain["initial"].count(state) / SITES) for state in states)}


def random_hops(random):
    """With k = 1 or 2, open ends, and sometimes attachment."""
    k = int(random.integers(1, 3))
    hops = {(m, n): rate(random) for m in range(1, k + 1) for n in range(k)}
    chain = {"hops": hops, "q": random.choice([0, 0.4, 1]), "initial": "1001"}
    chain |= {end: [rate(random) for _ in range(k)] for end in ENDS}
    return chain | ({"attach": rate(random), "detach": rate(random)} if random.random() < 0.3 else {})


def options_of(chain):
    if "rules" in chain:
        return chain | {"correlations": True}
    options = {name: value for name, value in chain.items() if name not in ("hops", "q")}
    options["model"] = Misanthrope(rates=chain["hops"], q=chain["q"])
    return options | {end: ":".join(map(str, chain[end])) for end in ENDS}


def summary_with(options):
    """As of `gpumis.steady`, which would work out the warnings a second time."""
    return summarise(runner.run(ENSEMBLES["steady"].design(**RUN | options), None, False, {"threads": 1}))


def summary_of(chain, **changes):
    return summary_with(options_of(chain) | changes)


def row_of(chain, **changes):
    return summary_of(chain, **changes)["points"][0]


def estimates_in(row):
    """A mean over survivors depends on the blocks, and needs many survivors."""
    return [name for name in row if f"{name}_error" in row and "survivors" not in name]


def assert_agree(row, other, names, currents_times=1):
    """`names` leads from the columns of `row` to those of `other`."""
    assert names
    for name, other_name in names.items():
        factor = currents_times if "current" in name else 1
        error = np.hypot(factor * row[f"{name}_error"], other[f"{other_name}_error"])
        assert_within(other[other_name], error, factor * row[name])


def same_names(row):
    return {name: name for name in estimates_in(row)}


def respelled(chain, change):
    """With `change` applied to each configuration that it writes down."""
    tables = {
        option: {":".join(map(change, move.split(":"))): rate for move, rate in chain[option].items()}
        for option in ("rules", "left", "right")
        if option in chain
    }
    return with_shares(chain | tables | {"initial": change(chain["initial"])})


def renamed(chain, random):
    states = sorted(set(chain["initial"]))
    names = dict(zip(states, np.roll(states, random.integers(1, len(states))), strict=True))
    return respelled(chain, lambda digits: "".join(map(names.get, digits))), names


def kinds_of_warnings(summary):
    """But for those of a test on the blocks, which chance decides too."""
    texts = [text for text in summary["warnings"] if "block" not in text]
    return {re.sub(r"[0-9][0-9.e+-]*", "", text) for text in texts}


@for_random(4)
def test_states_may_change_their_names(random):
    chain = random_rules(random)
    other_chain, names = renamed(chain, random)
    summary, other = summary_of(chain), summary_of(other_chain)
    (row,), (other_row,) = summary["points"], other["points"]
    columns = {f"share_{old}": f"share_{new}" for old, new in names.items()}
    columns |= {f"current_{old}": f"current_{new}" for old, new in names.items() if "0" not in (old, new)}
    assert_agree(row, other_row, columns)
    assert kinds_of_warnings(summary) == kinds_of_warnings(other)


@for_random(3)
def test_a_precision_sees_a_trap_under_any_name(random):
    """The state 3 is entered so rarely that no pilot is likely to meet it."""
    chain = {"rules": {"10:01": 1, "20:02": 1, "12:21": rate(random), "1:3": 1e-5}, "initial": "0120"}
    chain |= {"left": {"0:1": 1, "0:2": rate(random)}, "right": {"1:0": 1, "2:0": 1}}
    names = dict(zip("0123", random.permutation(list("0123")), strict=True))
    other = respelled(chain, lambda digits: "".join(map(names.get, digits)))
    said = said_by(gpumis.steady, **other, precision=0.2, t_max=100, replicas=16, seed=1)
    assert f"fall into the state {names['3']}" in said


def refusal_to_freeze(chain):
    try:
        ENSEMBLES["fpt"].design(**chain, target="frozen", seed=1)
    except InputError as error:
        return str(error)
    return None


@for_random(40)
def test_a_refusal_stays_under_other_names_and_in_a_mirror(random):
    chain = random_rules(random)
    expected = refusal_to_freeze(chain)
    assert refusal_to_freeze(renamed(chain, random)[0]) == expected
    assert refusal_to_freeze(mirrored(chain)) == expected


def mirrored(chain):
    turned = respelled(chain, lambda digits: digits[::-1])
    factors = chain["bond_rates"][::-1]
    if "ring" in chain:  # the bond that closes it stays the last
        return turned | {"bond_rates": factors[1:] + factors[:1]}
    return turned | {"left": chain["right"], "right": chain["left"], "bond_rates": factors}


@for_random(4)
def test_a_mirror_turns_the_currents_round(random):
    chain = random_rules(random)
    row = row_of(chain)
    assert_agree(row, row_of(mirrored(chain)), same_names(row), currents_times=-1)


def faster(chain, factor):
    tables = {"rules", "left", "right", "hops"} & set(chain)
    changed = {name: {move: factor * rate for move, rate in chain[name].items()} for name in tables}
    rates = {*ENDS, "attach", "detach"} & set(chain)
    return chain | changed | {name: np.multiply(factor, chain[name]).tolist() for name in rates}


@pytest.mark.parametrize("random_chain", [random_rules, random_hops])
@for_random(3)
def test_the_unit_of_time_is_free(random_chain, random):
    chain = random_chain(random)
    factor = random.choice([1e-4, 0.3, 700])
    row = row_of(chain)
    other = row_of(faster(chain, factor), burn_in=RUN["burn_in"] / factor, t_max=RUN["t_max"] / factor)
    assert_agree(row, other, same_names(row), currents_times=factor)


def assert_keeps(row, other):
    given = {name: value for name, value in row.items() if value is not None}
    assert {name: other[name] for name in given} == pytest.approx(given)


@for_random(3)
def test_a_point_of_rules_keeps_its_row(random):
    chain = random_rules(random)
    move = random.choice(list(chain["rules"]))
    value = chain["rules"][move]

    def named(name, values):
        return chain | {"rules": chain["rules"] | {move: name}, "parameters": {name: values}}

    row = row_of(named("a", value))
    rows = summary_of(named(random.choice(["q", "alpha", "x", "z"]), [0, value, 3]))["points"]
    assert_keeps({name: each for name, each in row.items() if name not in ("a", "rules")}, rows[1])


@for_random(3)
def test_a_point_of_hops_keeps_its_row(random):
    point = {"k": int(random.integers(1, 3)), "L": 6, "rho0": 0.9, "rhoL": 0.3, "slow_bond": rate(random)}
    further = {"L": [4, 6], "rho0": [0.1, 0.9], "slow_bond": [0.1, point["slow_bond"]]}
    swept = random.choice(list(further))
    row = summary_with(point)["points"][0]
    assert_keeps(row, summary_with(point | {swept: further[swept]})["points"][1])


@pytest.mark.parametrize("random_chain", [random_rules, random_hops])
@for_random(3)
def test_blocks_replicas_and_samples_change_only_the_errors(random_chain, random):
    chain = random_chain(random)
    observed = {"observe": {"first": lambda tau: tau[..., 0]}}
    row = row_of(chain, **observed, samples=40)
    numbers = {"blocks": random.choice([1, 3, 32]), "replicas": random.choice([150, 700]), "samples": 25}
    assert_agree(row, row_of(chain, **observed, **numbers, seed=2), same_names(row))


def as_rules(chain):
    rules = {}
    for (m, n), p in chain["hops"].items():
        rules[f"{m}{n}:{m - 1}{n + 1}"] = p
        rules[f"{n}{m}:{n + 1}{m - 1}"] = chain["q"] * p
    left = {}
    right = {}
    for n, (alpha, beta, gamma, delta) in enumerate(zip(*map(chain.get, ENDS), strict=True)):
        up, down = f"{n}:{n + 1}", f"{n + 1}:{n}"
        left |= {up: alpha, down: gamma}
        right |= {up: delta, down: beta}
        rules |= {up: chain.get("attach", 0), down: (n + 1) * chain.get("detach", 0)}
    return {"rules": rules, "left": left, "right": right, "initial": chain["initial"]}


@for_random(4)
def test_hops_may_be_written_as_rules(random):
    chain = random_hops(random)
    assert_agree(row_of(chain), row_of(as_rules(chain)), {"density": "density", "current": "current"})


def lifetimes(name):
    rules = {"10:01": name, "01:10": 1, "11:00": 2}
    chain = {"rules": rules, "parameters": {name: [1, 2]}, "ring": 1, "L": [4, 6]}
    return gpumis.first_passage(**chain, target="frozen", replicas=20, seed=1)


@pytest.mark.parametrize("name", ["mean", "censored", "lower_bound", "z"])
def test_a_rate_cannot_hide_behind_a_column_of_a_lifetime(name):
    with pytest.raises(InputError, match=f"cannot be called {name}"):
        lifetimes(name)


@pytest.mark.parametrize(
    ("name", "fit"),
    [("upper", analysis.sliding_exponents), ("w", analysis.inverse_size_fit), ("dof", analysis.power_law)],
)
def test_a_fit_says_when_a_rate_has_the_name_of_a_result(name, fit):
    means = analysis.mean_first_passage(lifetimes(name))
    with pytest.raises(InputError, match=f"rename\\({name}="):
        fit(means)
    assert fit(means.rename({name: "rate"})).sizes["rate"] == 2


def test_a_fit_along_time_beside_a_rate_called_sample():
    chain = {"rules": {"1:0": "sample"}, "parameters": {"sample": [0.1, 0.2]}, "initial": "1111"}
    ds = gpumis.trajectory(**chain, observe="particles", times=[1, 2, 3], replicas=20, seed=1)
    assert analysis.power_law(analysis.time_average(ds, "particles")).exponent.dims == ("sample",)
