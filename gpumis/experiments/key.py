"""The key of a case's random numbers. It is frozen: any other text here gives a seed other numbers.

It takes no spelling from labels or stores, so that those can change. A new parameter enters only where it is
used, and one that changes no move stays out. tests/fixtures/keys.json pins the keys.
"""

import hashlib
import math
from typing import Any

from gpumis.experiments import starts
from gpumis.model.chain import Chain
from gpumis.model.ends import Ends
from gpumis.model.hop_chain import HopChain
from gpumis.model.moves import Place
from gpumis.random.philox import Key, make_key


def _with_colons(numbers: tuple[float, ...]) -> float | str:
    return numbers[0] if len(numbers) == 1 else ":".join(map(repr, numbers))


def _of_ends(ends: Ends, is_unbounded: bool) -> dict[str, Any]:
    if ends.ring is not None:
        return {"ring": ends.ring}
    rates = {name: getattr(ends.rates, name) for name in ("alpha", "beta", "gamma", "delta")}
    if ends.came_whole:
        return {"boundary": rates}
    with_room = slice(None if is_unbounded else -1)
    listed: dict[str, tuple[float, ...]] = {}
    if ends.rho0 is None:
        listed |= {"alpha": rates["alpha"][with_room], "gamma": rates["gamma"][1:]}
    if ends.rhoL is None:
        listed |= {"delta": rates["delta"][with_room], "beta": rates["beta"][1:]}
    spelled = {name: each[0] if len(set(each)) == 1 else _with_colons(each) for name, each in listed.items()}
    return spelled | {"rho0": ends.rho0, "rhoL": ends.rhoL}


def _of_hops(chain: HopChain) -> dict[str, Any]:
    model = chain.model
    parts: dict[str, Any] = {"q": model.q}
    if model.zero_range is None:
        parts["rates"] = [[m, n, rate] for (m, n), rate in model.rates.items()]
    else:
        parts["zero_range"] = model.zero_range
    if model.zero_range is not None or model.k >= len(model._table):
        parts["k"] = str(model.k)
    if chain.has_long_particles:
        parts["footprint"] = chain.footprint
    if chain.attach:
        parts["attach"] = chain.attach
    if chain.detach:
        parts["detach"] = chain.detach
    return parts | _of_ends(chain.ends, model.k == math.inf)


def _of_rules(chain: Chain) -> dict[str, Any]:
    """A rate that has a name counts as its value."""
    at_the_ends = {Place.LEFT: "left_rules", Place.RIGHT: "right_rules"}
    entries: dict[str, list[str]] = {"rules": [], "left_rules": [], "right_rules": []}
    for move, rate in chain.written_moves.items():
        before = "".join(f"{state:x}" for state in move.before)
        after = "".join(f"{state:x}" for state in move.after)
        entries[at_the_ends.get(move.place, "rules")].append(f"{before}:{after}={rate}".removesuffix(".0"))
    texts = {name: " ".join(listed) or None for name, listed in entries.items()}
    ring = _with_colons(chain.parameters()["ring"]) if chain.is_ring else None
    return {**texts, "parameters": {}, "ring": ring}


def identity(chain: Chain) -> dict[str, Any]:
    """All that its dynamics depend on."""
    parts: dict[str, Any] = {"L": chain.L, "rho0": None, "rhoL": None, "ring": None, "boundary": None}
    if chain.slow_bond is not None:
        parts["slow_bond"] = chain.slow_bond
    if chain.bond_rates is not None:
        factors = chain.bond_rates.factors(chain.L, chain.is_ring)
        parts["bond_rates"] = hashlib.sha256(factors.tobytes()).hexdigest()[:32]
    return parts | (_of_hops(chain) if isinstance(chain, HopChain) else _of_rules(chain))


def spelled_start(start: starts.Start) -> tuple[str, Any]:
    """A store keeps it too, and its checkpoint a hash of it."""
    match start:
        case starts.ShockAt(doubled):
            return "shock", doubled
        case starts.Fixed(digits):
            return "digits", digits
        case starts.PerReplica(packed):
            return "listed", packed
        case starts.Independent([density]):
            return "uniform", density
        case starts.Independent([left, right]):
            return "halves", (left, right)
        case starts.HydrodynamicProfile():
            return "profile", None
        case starts.Shuffled():
            return "ring", None
    raise NotImplementedError(f"{start} has no key.")


def key_of(seed: int, chain: Chain, start: starts.Start, realisation: int | None) -> Key:
    parts = [seed, identity(chain), *spelled_start(start)]
    if realisation is not None:
        parts.append(realisation)
    return make_key(parts)
