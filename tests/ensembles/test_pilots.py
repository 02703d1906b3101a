"""What pilots say of chains that freeze, are trapped or stand still, and whether advice can be followed."""

import itertools
import json
import re

import numpy as np
import pytest
from support import assert_within, said_by

import gpumis
from gpumis import InputError
from gpumis.ensembles import STEADY
from gpumis.model.traps import trap_ahead
from gpumis.precision.far_starts import far_starts

CONTACT = {"10:11": 3, "01:11": 3, "1:0": 1}
LADDER = {"0:1": 1, "1:0": 1, "1:2": 0.01, "2:1": 1, "2:3": 0.01, "3:2": 1, "3:4": 0.01}
NUCLEATION = {"0:2": 0.01, "2:0": 1, "22:11": 0.01, "1:0": 0.05}
NUCLEATION |= dict.fromkeys(["10:11", "01:11", "12:11", "21:11"], 1)


def flags(rules):
    return " ".join(f"--rule {move}={rate}" for move, rate in rules.items())


def renamed(rules, names):
    table = str.maketrans("01234"[: len(names)], "".join(map(str, names)))
    return {move.translate(table): rate for move, rate in rules.items()}


def steady(command, line):
    """The one point, the warnings, and what was said before the run."""
    status, out, err = command(f"ensemble steady --json {line}")
    assert status == 0, err
    summary = json.loads(out)
    return summary["points"][0], " ".join(summary["warnings"]), err.partition("The pilots are done")[0]


@pytest.mark.parametrize(
    ("rules", "trap"),
    [
        (LADDER, [4]),
        (LADDER | {"40:04": 1, "41:14": 1}, [4]),
        (CONTACT, [0]),
        (CONTACT | {"0:2": 1, "2:0": 1}, [0, 2]),
        ({"0:1": 1, "1:0": 1, "11:12": 1}, [2]),
        (NUCLEATION, []),
        ({"10:01": 1, "20:02": 1, "12:21": 1}, []),
    ],
)
def test_a_trap_is_found_under_any_names(rules, trap):
    states = range(int(max("".join(rules).replace(":", ""))) + 1)
    for names in itertools.islice(itertools.permutations(states), 0, None, 1 + 28 * (len(states) > 3)):
        chain = STEADY.design(rules=renamed(rules, names), L=6, ring=0.5).common.chain
        assert trap_ahead(chain, states) == sorted(names[state] for state in trap)


@pytest.mark.parametrize("names", [(0, 1, 2), (0, 2, 1)])
def test_pilots_start_from_every_state(names):
    point = STEADY.design(rules=renamed(NUCLEATION, names), L=6).common
    assert [start.digits for start in far_starts(point)[:-1]] == ["11111", "22222"]


def test_a_trap_that_is_not_reached_is_named(command):
    _, warnings, before = steady(command, f"{flags(LADDER)} -L 2 --precision 10% --seed 1")
    assert "fall into the state 4 and never get out" in before
    assert "fall into the state 4 and never get out" in warnings


@pytest.mark.parametrize("precision", [0.05, 0.003])
def test_a_precision_is_for_the_survivors(command, precision):
    line = f"{flags(CONTACT)} --ring 1 -L 8 --precision {precision} --seed 1"
    point, warnings, before = steady(command, line)
    assert "over survivors" in before
    assert "--target frozen" in warnings
    assert "times what" not in warnings
    name = "share_1_of_survivors" if point["frozen_replicas"] else "share_1"
    assert point[name] == pytest.approx(0.795, rel=3 * precision)
    assert point[f"{name}_error"] < 1.25 * precision * point[name]


@pytest.mark.parametrize("seed", [1, 3, 4])
def test_voters_end_with_their_first_share(command, seed):
    rules = flags(dict.fromkeys(["10:11", "01:11", "10:00", "01:00"], 1))
    point, _, before = steady(command, f"{rules} --ring 0.1 -L 10 --precision 10% --seed {seed}")
    assert "The pilots froze" in before
    assert_within(point["share_1"], point["share_1_error"], 0.1)
    assert point["share_1_error"] < 0.0135


def test_a_precision_holds_for_the_currents_of_states(command):
    rules = flags({"10:01": 1, "20:02": 1, "12:21": 1})
    point, warnings, _ = steady(
        command, f"{rules} --ring 0.3:0.2 -L 10 --correlations --precision 2% --seed 1"
    )
    assert not warnings
    assert point["current_2_error"] < 0.025 * abs(point["current_2"])


def test_pilots_that_disagree_say_so_and_their_advice_helps(command):
    line = "--k 1 -L 21 --alpha 0.1 --beta 0.1 --precision 3% --seed 1 --t-max"
    point, warnings, before = steady(command, f"{line} 1000")
    assert point["replicas"] == 16
    assert "resume" not in warnings
    advised = re.search(r"Raise --t-max to (\S+)", before)[1]
    assert not steady(command, f"{line} {advised}")[1]
    assert re.search(r"Round 1 of the pilots will take .* Running on the CPU", before)


def test_pilots_that_see_no_event_say_so(command):
    line = "--k 1 -L 4 --alpha 1e-7 --beta 1 --seed 1"
    _, warnings, before = steady(command, f"{line} --precision 10%")
    assert "saw no event that adds to current. If such events are only rare, give a long --t-max" in before
    assert "No event" in warnings
    point, warnings, _ = steady(command, f"{line} --t-max 1e9")
    assert_within(point["current"], point["current_error"], 1e-7)
    assert not warnings


def test_censored_pilots_say_so(command):
    err = command("ensemble fpt --rho0 1.6 -L 20 --precision 20% --t-max 5 --seed 1")[2]
    assert "Some pilots missed the target" in err.partition("The pilots are done")[0]


def test_too_fine_a_precision_promises_nothing(command):
    line = "ensemble fpt --rho0 1.6 -L 20 --precision 1e-6 --seed 1"
    status, _, err = command(line)
    assert status == 2
    assert re.search(r"--precision 1e-06 would take \S+e\+1[12] replicas", err)
    assert "The run will take" not in err
    status, _, err = command(f"{line} --replicas 40")
    assert (status, "beyond the limit" in err, "resume" in err) == (0, True, False)


@pytest.mark.parametrize("run", [gpumis.steady, gpumis.first_passage, gpumis.msd])
def test_a_wrong_name_needs_no_pilot(run, monkeypatch):
    monkeypatch.setattr("gpumis.running.runner.stream", None)
    with pytest.raises(InputError, match=r"names widht, but this run measures [a-z]"):
        run(L=20, rho0=1.2, precision={"widht": 0.1})


def test_a_shortfall_can_be_made_up_with_no_store():
    chain = {"k": 1, "L": 6, "alpha": 0.5, "beta": 0.5, "seed": 1}
    said = said_by(gpumis.steady, **chain, precision=0.01, t_max=400, replicas=16)
    advice = re.findall(r"`replicas` (\S+), or .*? `burn_in` (\S+) and `t_max` (\S+) in place", said)
    replicas, burn_in, t_max = np.array(advice, dtype=float).max(axis=0)
    ds = gpumis.steady(**chain, replicas=replicas, burn_in=burn_in, t_max=t_max)
    current = gpumis.analysis.time_average(ds, "current")
    assert current.error < 0.0125 * current.value


def test_listed_starts_are_not_told_to_resume():
    chain = {"k": 1, "L": 6, "alpha": 0.5, "beta": 0.5, "seed": 1}
    earlier = gpumis.steady(**chain, replicas=16, t_max=400, observe="final")
    said = said_by(gpumis.steady, after=earlier, precision=0.01, t_max=400, seed=2)
    assert "with as many starts" in said
    assert "resume" not in said


def test_a_refusal_names_only_what_was_given():
    with pytest.raises(InputError, match=r"GB\. Lower `L`\.$"):
        gpumis.steady(left={"0:e": 1}, rules={"e0:0e": 1}, L=10**6)


def test_a_run_with_a_precision_is_not_told_to_ask_for_one(monkeypatch):
    chain = {"k": 1, "L": 6, "alpha": 0.5, "beta": 0.5, "seed": 1}
    with monkeypatch.context() as patch:
        patch.setattr("gpumis.analysis.evidence.drifts", lambda series, chance: True)
        said = said_by(gpumis.steady, **chain, precision=0.02)
    assert "ask for" not in said
    burn_in, t_max = re.search(
        r"Give `burn_in` (\S+) and `t_max` (\S+) in place of `precision`", said
    ).groups()
    assert not said_by(gpumis.steady, **chain, burn_in=float(burn_in), t_max=float(t_max))
