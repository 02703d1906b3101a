"""A chain as plain values, and back: the coordinates of a Dataset, and the JSON of keys and stores."""

import hashlib
import re
from collections.abc import Mapping
from functools import lru_cache, partial
from typing import Any

from gpumis.common.errors import InputError
from gpumis.common.options import HOP_RATES, SWEPT
from gpumis.model.bond_rates import BondRates
from gpumis.model.boundary import Boundary
from gpumis.model.chain import Chain
from gpumis.model.ends import END_PARAMETERS, SIDES
from gpumis.model.rate_tables import named_rates
from gpumis.model.rates import Misanthrope
from gpumis.model.rules import NO_RULES, Rules

Labels = Mapping[str, Any]

# These are in the JSON only where they are used, so that runs without them keep their numbers.
_OPTIONAL = tuple(name for name in SWEPT if name not in ("L", "rho0", "rhoL", "ring", *HOP_RATES))
_NAMED_HOPS = {"p10": (1, 0), "p21": (2, 1), "p11": (1, 1)}
_RULED_ENDS = ("left_rules", "right_rules")


def dropped(name: str) -> InputError:
    return InputError("This needs the coordinate {}, which has been dropped. Select without drop=True.", name)


def _needed(labels: Labels, name: str) -> Any:
    if name not in labels:
        raise dropped(name)
    return labels[name]


def _model_labels(model: Misanthrope) -> dict[str, Any]:
    labels = dict.fromkeys((*HOP_RATES, "k", "rates")) | {"q": model.q, "k": model.k}
    if model.zero_range is not None:
        return labels | {"zero_range": model.zero_range}
    rates = model.rates
    if model.k <= 2:
        labels |= {name: rates.get(hop) for name, hop in _NAMED_HOPS.items()}
    if model.k == 1 or (model.k == 2 and rates[2, 0] == rates[2, 1] + rates[1, 0]):
        return labels
    last_row, _ = max(rates)  # which shows the size of the table
    listed = (f"{m},{n}={rate!r}" for (m, n), rate in rates.items() if rate or m == last_row)
    return labels | {"rates": " ".join(listed)}


def _rule_labels(rules: Rules, is_ring: bool) -> dict[str, Any]:
    """An open chain always names its ends, so that a ring whose label was dropped is not taken for one."""
    labels: dict[str, Any] = rules.labels()
    if not is_ring:
        labels |= {name: labels[name] or NO_RULES for name in _RULED_ENDS}
    return labels | rules.parameters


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
        rates = named_rates(k, {name: need(name) for name in (_NAMED_HOPS if k == 2 else ["p10"])})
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


def to_labels(chain: Chain) -> dict[str, Any]:
    """The coordinates that name a chain, but for `bond_rate`. None marks those that it lacks."""
    given = chain.parameters()
    process = chain.process
    return {
        "L": chain.L,
        **{name: given.get(name) for name in ("rho0", "rhoL", "ring", *_OPTIONAL)},
        **(_rule_labels(process, chain.is_ring) if isinstance(process, Rules) else _model_labels(process)),
        "site_moves": "attach, detach" if "attach" in given else None,  # it outlasts a selection of both
        "bond_rates": _unevenness(chain),
        "boundary_rates": _boundary_label(given["boundary"]) if "boundary" in given else None,
    }


@lru_cache(maxsize=4096)
def _chain(items: tuple[tuple[str, Any], ...]) -> Chain | None:
    labels = dict(items)
    need = partial(_needed, labels)
    process: Misanthrope | Rules
    if "rules" in labels:
        rules = Rules.from_labels(labels)
        process = rules.at({name: need(name) for name in rules.names})
    else:
        process = _model_from(tuple(item for item in items if item[0] in (*HOP_RATES, "k", "rates")))
    L = int(need("L"))
    if "site_moves" in labels:
        need("attach")
        need("detach")
    ends = ("ring", *_RULED_ENDS) if "rules" in labels else END_PARAMETERS
    if "boundary_rates" in labels:
        labels["boundary"] = boundary_from(labels["boundary_rates"])
    elif not set(ends) & set(labels):
        return None
    elif "ring" not in labels and "rules" not in labels:
        for side, rates in SIDES.items():
            for name in rates if set(rates) & set(labels) else [side]:
                need(name)
    given = {name: labels.get(name) for name in (*END_PARAMETERS, *_OPTIONAL)}
    chain = Chain.of(process, L, bond_rates=labels.get("bond_rate"), **given)
    return chain if labels.get("bond_rates") in (None, _unevenness(chain)) else None


def from_labels(labels: Labels) -> Chain | None:
    """None if a selection has left out all the ends, or the numbers of the bond rates.

    `bond_rate` is a `BondRates` here. Joining Datasets leaves NaN where one lacks a coordinate.
    """
    present = ((name, value) for name, value in labels.items() if value == value and value not in (None, ""))
    return _chain(tuple(present))


def _process_to_json(process: Misanthrope | Rules) -> dict[str, Any]:
    if isinstance(process, Rules):
        return {**process.labels(), "parameters": process.parameters}
    stored = process._arguments()
    if "rates" in stored:
        stored["rates"] = [[m, n, rate] for (m, n), rate in stored["rates"].items()]
    if "k" in stored:
        stored["k"] = str(process.k)  # JSON has no inf
    return stored | {"q": process.q}


def _process_from_json(stored: Labels) -> Misanthrope | Rules:
    if "rules" in stored:
        return Rules.from_labels(stored).at(stored["parameters"])
    rates = {(m, n): rate for m, n, rate in stored["rates"]} if "rates" in stored else None
    model = Misanthrope(k=stored.get("k"), rates=rates, zero_range=stored.get("zero_range"))
    return model._with_q(stored["q"])


def to_json(chain: Chain) -> dict[str, Any]:
    given = chain.parameters()
    stored = {
        **_process_to_json(chain.process),
        "L": chain.L,
        **{name: given.get(name) for name in ("rho0", "rhoL", "ring", "boundary")},
        **{name: given[name] for name in _OPTIONAL if name in given},
    }
    if "boundary" in given:
        stored["boundary"] = {name: list(rates) for name, rates in vars(chain.boundary).items()}
    if chain.bond_rates is not None:
        factors = chain.bond_rates.factors(chain.L, chain.is_ring)
        stored["bond_rates"] = hashlib.sha256(factors.tobytes()).hexdigest()[:32]
    return stored


def from_json(stored: Labels, bond_rates: BondRates | None = None) -> Chain:
    given = {name: stored.get(name) for name in ("rho0", "rhoL", "ring", *_OPTIONAL)}
    boundary = stored["boundary"] and Boundary(**stored["boundary"])
    return Chain.of(
        _process_from_json(stored), stored["L"], boundary=boundary, bond_rates=bond_rates, **given
    )
