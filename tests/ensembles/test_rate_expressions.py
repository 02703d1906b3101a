"""A rate in a rule may be a sum or a product of numbers and names."""

import json
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import assert_same

import gpumis
from gpumis import InputError
from gpumis.exact import MasterEquation
from gpumis.model import expressions

ASEP = {"rules": {"10:01": "p", "01:10": "1 - p"}, "ring": 0.5, "L": 8}
SHORT = {"t_max": 5, "samples": 3, "replicas": 3, "seed": 1}
VALUES = {"p": 0.7, "lambda": 2.5, "e": -0.125}


def combined(parts):
    (left, a), sign, (right, b) = parts
    if sign == "/" and not b:
        return f"-({left})", -a
    value = a / b if sign == "/" else {"+": a + b, "-": a - b, "*": a * b}[sign]
    return f"({left}){sign} ({right})", value


OPERANDS = [(name, Fraction(str(value))) for name, value in VALUES.items()]
OPERANDS += [(text, Fraction(text)) for text in ("1", "03", ".5", "2.", "1e-2")]


@settings(max_examples=100)
@given(
    st.recursive(
        st.sampled_from(OPERANDS),
        lambda inner: st.tuples(inner, st.sampled_from("+-*/"), inner).map(combined),
        max_leaves=5,
    )
)
def test_the_value_is_that_of_exact_arithmetic(expression):
    text, value = expression
    assert expressions.is_valid(text)
    assert expressions.evaluated(text, VALUES) == float(value)


def test_precedence_and_cancellation():
    assert expressions.evaluated("1-p/2*4+-p", {"p": 0.25}) == 0.25
    assert expressions.evaluated("1-3*p", {"p": 1 / 3}) == 0


def test_it_has_the_random_numbers_of_its_value():
    swept = gpumis.trajectory(**ASEP, parameters={"p": [0.7, 1]}, **SHORT)
    plain = gpumis.trajectory(**ASEP | {"rules": {"10:01": 0.7, "01:10": "0.1*3"}}, **SHORT)
    np.testing.assert_array_equal(swept.tau.sel(p=0.7), plain.tau)
    assert (swept.rules, plain.rules) == ("01:10=1-p 10:01=p", "01:10=0.3 10:01=0.7")


def test_stores_resume_and_restarts(path):
    chain = {"rules": {"10:01": "1+eps", "01:10": "(1-eps)/2+.0"}, "ring": 0.5, "L": 8}
    ds = gpumis.trajectory(**chain, parameters={"eps": [-0.5, 0.5]}, **SHORT, out=path)
    whole = gpumis.trajectory(**chain, parameters={"eps": [-0.5, 0.5]}, **SHORT | {"replicas": 5})
    assert_same(gpumis.rerun(ds), ds)
    assert_same(gpumis.resume(path, replicas=5), whole)
    on = {"t_max": 2, "seed": 2, "parameters": {"eps": 0.1}}
    first = whole.sel(eps=0.5)
    assert_same(gpumis.trajectory(after=first, **on), gpumis.trajectory(initial=first, **chain, **on))
    assert gpumis.trajectory(after=path, t_max=1).eps.values.tolist() == [-0.5, 0.5]


def test_the_master_equation():
    written = MasterEquation(**ASEP, parameters={"p": 0.7})
    hops = MasterEquation(gpumis.Misanthrope(k=1, p10=0.7, q=3 / 7), L=8, ring=0.5)
    np.testing.assert_allclose(written.generator.toarray(), hops.generator.toarray())


def test_flags_summary_and_plot(command):
    status, out, err = command(
        "ensemble steady --rule 10:01=p --rule 01:10=1-p --parameter p=0.2,0.5,0.9 --ring 0.5 -L 8 "
        "--correlations --t-max 2e3 --replicas 16 --seed 1 --json --plot run.png"
    )
    assert status == 0, err
    for point in json.loads(out)["points"]:
        exact = (2 * point["p"] - 1) * 4 * 4 / (8 * 7)
        assert abs(point["current_1"] - exact) <= 4 * point["current_1_error"]


@pytest.mark.parametrize(
    ("rate", "said"),
    [
        ("1-p", "01:10=1-p is -0.5 at p = 1.5"),
        ("1/(2*p-1)", "divides by 0 at p = 0.5"),
        ("1-2", "is -1"),
        ("1/0", "divides by 0"),
        ("p*1e999", "too large"),
        ("p*1e300*1e300", "too large"),
        ("p*b", "The rate b has no value"),
        *(
            (text, "four operations")
            for text in ("2p", "p**2", "p^2", "exp(p)", "1-", "(p", "p.real", "1 2", "")
        ),
        ("__import__('os').getcwd()", "four operations"),
        ("(" * 400 + "p" + ")" * 400, "four operations"),
    ],
)
def test_what_is_no_rate_is_refused(rate, said):
    with pytest.raises(InputError) as refusal:
        gpumis.trajectory(rules={"10:01": "p", "01:10": rate}, parameters={"p": [0.5, 1.5]}, ring=0.5)
    assert said in str(refusal.value)
