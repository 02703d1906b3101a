"""Work that must follow the size of the answer. These tests count it, and time nothing."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SMALL, small

import gpumis
from gpumis import InputError
from gpumis.analysis import points
from gpumis.cli import values
from gpumis.common import checks
from gpumis.ensembles import summary


def count_calls(monkeypatch, owner, name):
    """A list that gains the arguments of each call."""
    calls = []
    original = getattr(owner, name)

    def counted(*arguments, **keywords):
        calls.append(arguments)
        return original(*arguments, **keywords)

    monkeypatch.setattr(owner, name, counted)
    return calls


@pytest.mark.parametrize(
    "flags",
    [
        "--rule 10:01=a --parameter a=1,2,...,9000000 --ring 0.5",
        "--rho0 1.6 -L 2,3,...,9000001",
        "--k 1 --alpha 1e-7,2e-7,...,0.9",
    ],
)
def test_dots_are_counted_before_they_are_filled_in(flags, command, monkeypatch):
    filled = count_calls(monkeypatch, values, "_between")
    status, _, err = command(f"ensemble steady {flags}")
    assert status
    assert "lists 9000000 values" in err
    assert not filled


@pytest.mark.parametrize(
    ("options", "refusal"),
    [
        (
            {"rules": {"10:01": "a"}, "parameters": {"a": range(1, 10**12)}, "ring": 0.5},
            "999999999999 values",
        ),
        ({"rho0": 1.6, "p10": range(1, 10**5), "p21": range(1, 10**5)}, "points"),
    ],
)
def test_a_sweep_is_counted_before_its_values_are_checked(options, refusal, monkeypatch):
    checked = count_calls(monkeypatch, checks, "real")
    with pytest.raises(InputError, match=refusal):
        gpumis.steady(**options)
    assert len(checked) < 100


@given(
    first=st.fractions(-5, 5, max_denominator=1000),
    step=st.fractions(-2, 2, max_denominator=1000).filter(bool),
    count=st.integers(3, 40),
)
def test_dots_give_the_numbers_of_the_whole_list(first, step, count):
    whole = [str(first + index * step) for index in range(2 * count)]
    dotted = [*whole[:2], "...", whole[count - 1], "...", whole[-1]]
    filled = values.numbers("times", [",".join(dotted)])
    assert filled == [float(Fraction(text)) for text in whole]
    assert [isinstance(each, int) for each in filled] == ["/" not in text for text in whole]


def test_the_rules_are_not_parsed_again_for_each_move(monkeypatch):
    pairs = ["".join(pair) for pair in itertools.product("0123", repeat=2)]
    exchanges = [f"{pair}:{pair[::-1]}" for pair in pairs if pair[0] != pair[1]]
    parsed = count_calls(monkeypatch, points, "split_rules")
    counts = []
    for moves in (exchanges[:3], exchanges):
        ds = gpumis.steady(
            rules=dict.fromkeys(moves, 1), ring="0.25:0.25:0.25", L=8, t_max=5, correlations=True, seed=1
        )
        parsed.clear()
        summary.summarise(ds)
        gpumis.analysis.move_frequencies(ds)
        counts.append(len(parsed))
    assert counts[0] == counts[1] > 0


def barely_begun(ensemble, done):
    ds = small(ensemble, replicas=40)
    return ds.assign(done=ds["done"] & ds["replica"].isin(done))


@pytest.mark.parametrize("done", [[], [0], [3, 4, 9, 31]])
@pytest.mark.parametrize("ensemble", SMALL)
def test_leaving_out_the_unfinished_replicas_changes_no_summary(ensemble, done, monkeypatch):
    ds = barely_begun(ensemble, done)
    found = summary.summarise(ds)
    monkeypatch.setattr(summary, "without_waiting", lambda ds: ds)
    monkeypatch.setattr(gpumis.analysis.samples, "without_waiting", lambda ds: ds)
    expected = summary.summarise(ds)
    assert found["warnings"] == expected["warnings"]
    assert found["points"] == [pytest.approx(point) for point in expected["points"]]


@pytest.mark.parametrize("look", [summary.summarise, gpumis.plots.overview])
def test_only_the_finished_replicas_are_read(look):
    ds = barely_begun("steady", [0, 1, 2, 3])
    read = set()

    def noted(block, block_id):
        read.add(block_id[1])
        return block

    lazy = ds["density"].chunk(replica=4).data
    look(ds.assign(density=ds["density"].copy(data=lazy.map_blocks(noted, meta=np.empty([0] * lazy.ndim)))))
    assert read == {0}
