"""Work that must follow the size of the answer. These tests count it, and time nothing."""

from fractions import Fraction

import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpumis
from gpumis import InputError
from gpumis.cli import values
from gpumis.common import checks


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
