"""Starts that lie far apart, and yet lead to one stationary state."""

import math

import numpy as np

from gpumis.defaults.setups import stationary_start
from gpumis.experiments import starts
from gpumis.experiments.point import Case
from gpumis.experiments.starts import Fixed, Shuffled, Start
from gpumis.model.freezing import is_frozen
from gpumis.model.hop_chain import HopChain
from gpumis.model.moves import Place, can_bring_about
from gpumis.model.traps import made_from

_HEAP = 16  # particles on each site of a full start, where there is no limit


def _fixed(tau: np.ndarray) -> Fixed:
    return Fixed(starts.as_digits(tau))


def _under_rules(case: Case) -> list[Start]:
    """Each state that can fill the chain, since their order means nothing."""
    chain = case.chain
    counts = chain.sites_in_each_state(case.first_lattices(np.arange(1))[0])
    uniform: list[Start] = []
    for state in sorted(made_from(chain, np.flatnonzero(counts).tolist())):
        filled = np.full(chain.sites, state)
        change = chain.sites_in_each_state(filled) - counts
        if change.any() and not is_frozen(chain, filled) and can_bring_about(chain.moves, change):
            uniform.append(_fixed(filled))
    return uniform


def _of_particles(chain: HopChain) -> list[Start]:
    is_closed = chain.factors is not None and not chain.factors.all()
    can_enter = chain.attach or any(chain.boundary.alpha + chain.boundary.delta)
    can_leave = chain.detach or any(chain.boundary.beta + chain.boundary.gamma)
    if is_closed or not chain.rates_at(Place.PAIR):
        return []
    if chain.is_ring and chain.only_hops:
        return [Shuffled(), starts.step_start(chain)]
    if not (can_enter and can_leave):
        return []
    full = _HEAP if chain.k == math.inf else chain.k
    is_tracked = np.arange(chain.sites) % chain.particle_length == 0
    return [_fixed(np.zeros(chain.sites)), _fixed(full * is_tracked)]


def far_starts(case: Case) -> list[Start]:
    """The case's own is among them, unless it is the default one between two others."""
    chain = case.chain
    if isinstance(chain, HopChain):
        far = _of_particles(chain)
        if len(far) == 2 and case.start == stationary_start(chain):
            return far
    else:
        far = _under_rules(case)
    return list(dict.fromkeys([*far, case.start]))
