"""A chain as plain values, and back: the coordinates of a Dataset, and the JSON of stores."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from gpumis.common.errors import InputError
from gpumis.common.options import END_RATES, HOP_RATES, SWEPT
from gpumis.model.bond_rates import BondRates
from gpumis.model.boundary import Boundary
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS, SIDES, as_label
from gpumis.model.hop_chain import HopChain
from gpumis.model.rate_tables import named_rates
from gpumis.model.rates import NAMED_HOPS, Misanthrope
from gpumis.model.rule_chain import RuleChain
from gpumis.model.rules import NO_RULES, Rules

Labels = Mapping[str, Any]

# These are in the JSON only where they are used, so that the checkpoints of runs without them stay valid.
_OPTIONAL = (*(name for name in SWEPT if name not in ("L", "rho0", "rhoL", "ring", *HOP_RATES)), "amounts")
_RULED_ENDS = ("left_rules", "right_rules")


def dropped(name: str) -> InputError:
    return InputError("This needs the coordinate {}, which has been dropped. Select without drop=True.", name)


def _needed(labels: Labels, name: str) -> Any:
    if name not in labels:
        raise dropped(name)
    return labels[name]


def rates_from(label: str) -> dict[tuple[int, int], float]:
    entries = (re.split("[,=]", entry) for entry in label.split())
    return {(int(m), int(n)): float(rate) for m, n, rate in entries}


@lru_cache(maxsize=256)  # the points of a sweep mostly share their model, and all that is known of it
def _model_from(items: tuple[tuple[str, Any], ...]) -> Misanthrope:
    labels = dict(items)
    need = partial(_needed, labels)
    k = need("k")
    if "zero_range" in labels:
        return Misanthrope(k=k, zero_range=labels["zero_range"])._with_q(need("q"))
    if "rates" in labels or k > 2:
        rates = rates_from(need("rates"))
    else:
        rates = named_rates(k, {name: need(name) for name in (NAMED_HOPS if k == 2 else ["p10"])})
    return Misanthrope(k=k, rates=rates)._with_q(need("q"))


def _boundary_label(boundary: Boundary) -> str:
    return " ".join(f"{name}={':'.join(map(repr, rates))}" for name, rates in vars(boundary).items())


def boundary_from(label: str) -> Boundary:
    entries = (entry.split("=") for entry in label.split())
    return Boundary(**{name: list(map(float, rates.split(":"))) for name, rates in entries})


def _unevenness(chain: Chain) -> str | None:
    parts = []
    if chain.bond_rates is not None:
        parts.append(chain.bond_rates.reading(chain.L, chain.is_ring))
    if chain.slow_bond is not None:
        parts.append(f"the slow bond is bond {chain.middle_bond}")
    return "; ".join(parts) or None


def _parameters(chain: Chain) -> dict[str, Any]:
    return {name: as_label(value) for name, value in chain.parameters().items()}


def hop_chain(model: Misanthrope, L: int, **labels: Any) -> HopChain:
    """As `HopChain.of`, from parameters as labels have them."""
    for name in END_RATES:
        if isinstance(labels.get(name), str):
            labels[name] = tuple(map(float, labels[name].split(":")))
    return HopChain.of(model, L, **labels)


def to_labels(chain: Chain) -> dict[str, Any]:
    """The coordinates that name a chain, but for `bond_rate`. None marks those that it lacks."""
    parameters = _parameters(chain)
    of_model = chain.model._labels()
    if not chain.is_ring:  # it always names its ends, so that a ring that lost its label is not taken for one
        of_model |= {name: of_model[name] or NO_RULES for name in _RULED_ENDS if name in of_model}
    return {
        "L": chain.L,
        **{name: parameters.get(name) for name in ("rho0", "rhoL", "ring", *_OPTIONAL)},
        **of_model,
        "site_moves": "attach, detach" if "attach" in parameters else None,  # it outlasts a selection of both
        "bond_rates": _unevenness(chain),
        "boundary_rates": _boundary_label(parameters["boundary"]) if "boundary" in parameters else None,
    }


def _rule_chain_from(labels: Labels) -> RuleChain | None:
    rules = Rules.from_labels(labels)
    rules = rules.at({name: _needed(labels, name) for name in rules.names})
    L = int(_needed(labels, "L"))
    if not {"ring", *_RULED_ENDS} & set(labels):
        return None
    parameters = {name: labels.get(name) for name in ("ring", "slow_bond", "amounts")}
    return RuleChain.of(rules, L, bond_rates=labels.get("bond_rate"), **parameters)


def hop_chain_from(labels: Labels) -> HopChain | None:
    model = _model_from(tuple(item for item in labels.items() if item[0] in (*HOP_RATES, "k", "rates")))
    L = int(_needed(labels, "L"))
    parameters = {name: labels.get(name) for name in (*END_PARAMETERS, *_OPTIONAL)}
    if "site_moves" in labels:
        _needed(labels, "attach")
        _needed(labels, "detach")
    if "boundary_rates" in labels:
        parameters["boundary"] = boundary_from(labels["boundary_rates"])
    elif not set(END_PARAMETERS) & set(labels):
        return None
    elif "ring" not in labels:
        for side, rates in SIDES.items():
            names = rates if set(rates) & set(labels) else [side]
            for name in names:
                _needed(labels, name)
    return hop_chain(model, L, bond_rates=labels.get("bond_rate"), **parameters)


@lru_cache(maxsize=4096)
def _chain(items: tuple[tuple[str, Any], ...]) -> Chain | None:
    labels = dict(items)
    chain = _rule_chain_from(labels) if "rules" in labels else hop_chain_from(labels)
    if chain is None or labels.get("bond_rates") not in (None, _unevenness(chain)):
        return None
    return chain


def present(labels: Labels) -> dict[str, Any]:
    """Joining Datasets leaves NaN where one lacks a coordinate."""
    return {name: value for name, value in labels.items() if value == value and value not in (None, "")}


def from_labels(labels: Labels) -> Chain | None:
    """None if a selection has left out all the ends, or the numbers of the bond rates.

    `bond_rate` is a `BondRates` here.
    """
    return _chain(tuple(present(labels).items()))


def to_json(chain: Chain) -> dict[str, Any]:
    parameters = _parameters(chain)
    stored = chain.model._to_json() | {"L": chain.L}
    stored |= {name: parameters.get(name) for name in ("rho0", "rhoL", "ring", "boundary")}
    stored |= {name: parameters[name] for name in _OPTIONAL if name in parameters}
    if "boundary" in parameters:
        stored["boundary"] = {name: list(rates) for name, rates in vars(parameters["boundary"]).items()}
    if chain.bond_rates is not None:
        factors = chain.bond_rates.factors(chain.L, chain.is_ring)
        stored["bond_rates"] = hashlib.sha256(factors.tobytes()).hexdigest()[:32]
    return stored


def from_json(stored: Labels, bond_rates: BondRates | None = None) -> Chain:
    parameters = {name: stored.get(name) for name in ("rho0", "rhoL", "ring", *_OPTIONAL)}
    parameters["bond_rates"] = bond_rates
    if "rules" in stored:
        return RuleChain.of(Rules.from_labels(stored).at(stored["parameters"]), stored["L"], **parameters)
    rates = {(m, n): rate for m, n, rate in stored["rates"]} if "rates" in stored else None
    model = Misanthrope(k=stored.get("k"), rates=rates, zero_range=stored.get("zero_range"))
    boundary = stored["boundary"] and Boundary(**stored["boundary"])
    return hop_chain(model._with_q(stored["q"]), stored["L"], boundary=boundary, **parameters)
