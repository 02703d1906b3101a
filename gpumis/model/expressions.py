"""A rate such as 1-p or b/2: numbers, names, the four operations and brackets. It is never run as code."""

import ast
import re
from collections.abc import Mapping
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

_OPERAND = re.compile(r"(?P<name>[A-Za-z][A-Za-z0-9_]*)|([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")
_NODES = (ast.Name, ast.Load, ast.BinOp, ast.Add, ast.Sub, ast.Mult, ast.Div, ast.UnaryOp, ast.UAdd, ast.USub)
MAX_LENGTH = 300
# A difference that is this small beside its terms is their rounding, as in 1-3*p at p = 1/3.
_CANCELLED = Fraction(1, 10**14)


def names_in(rate: Any) -> list[str]:
    if not isinstance(rate, str):
        return []
    return [match["name"] for match in _OPERAND.finditer(rate) if match["name"]]


@lru_cache(maxsize=1024)
def _tree(text: str) -> ast.expr:
    """Python's parser sees _0, _1, ... for the operands, so that a rate may be called lambda."""
    places = iter(range(len(text)))
    skeleton = _OPERAND.sub(lambda _: f" _{next(places)} ", text)
    return ast.parse(skeleton.strip(), mode="eval").body


def is_valid(text: str) -> bool:
    if len(text) > MAX_LENGTH or set(_OPERAND.sub("", text)) - set("+-*/() "):
        return False
    try:
        return all(isinstance(node, _NODES) for node in ast.walk(_tree(text)))
    except SyntaxError:
        return False


def _value(node: ast.expr, operands: Mapping[str, Fraction]) -> Fraction:
    match node:
        case ast.Name(name):
            return operands[name]
        case ast.UnaryOp(sign, operand):
            return -_value(operand, operands) if isinstance(sign, ast.USub) else _value(operand, operands)
        case ast.BinOp(left, ast.Mult(), right):
            return _value(left, operands) * _value(right, operands)
        case ast.BinOp(left, ast.Div(), right):
            return _value(left, operands) / _value(right, operands)
        case ast.BinOp(left, sign, right):
            first = _value(left, operands)
            second = _value(right, operands)
            total = first - second if isinstance(sign, ast.Sub) else first + second
            return Fraction(0) if abs(total) < _CANCELLED * abs(first) else total
    raise ValueError("The expression is not valid.")


def evaluated(text: str, values: Mapping[str, float]) -> float:
    """Exact in decimals and rounded once, so that 1-p at p = 0.7 is 0.3, and has the random numbers of 0.3.

    Raises ZeroDivisionError, or OverflowError for a number that no float holds.
    """
    operands = {}
    for place, match in enumerate(_OPERAND.finditer(text)):
        number = values[match["name"]] if match["name"] else float(match[0])
        operands[f"_{place}"] = Fraction(Decimal(repr(number)))
    return float(_value(_tree(text), operands))
