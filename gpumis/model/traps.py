"""A *trap* is a set of states that the moves can lead into, and never out of. No name of a state matters."""

from collections.abc import Iterable

import numpy as np

from gpumis.model.chain import Chain


def made_from(chain: Chain, states: Iterable[int]) -> set[int]:
    """All that may ever occur on a lattice that has these."""
    made = set(states)
    while new := {state for move in chain.moves if made >= set(move.before) for state in move.after} - made:
        made |= new
    return made


def trap_ahead(chain: Chain, present: Iterable[int]) -> list[int]:
    """The smallest trap that a lattice with these states has yet to fall into. Empty if none can be seen."""
    possible = made_from(chain, present)
    moves = [move for move in chain.moves if possible >= set(move.before)]
    traps = []
    # Other states may die out, as the infected do.
    for state in sorted(possible):
        rest = made_from(chain, [state])
        is_entered = any(rest >= set(move.after) and not rest >= set(move.before) for move in moves)
        if is_entered and (not chain.is_ring or chain.ring_may_consist_of(np.array(sorted(rest)))):
            traps.append(sorted(rest))
    # Or the number of sites in some states can rise, and never fall.
    states = chain.fullest + 1
    becomes: np.ndarray = np.eye(states, dtype=bool)
    for move in moves:
        gains = np.bincount(move.after, minlength=states) - np.bincount(move.before, minlength=states)
        becomes |= np.outer(gains < 0, gains > 0)
    becomes = np.linalg.matrix_power(becomes, states)
    for state in np.flatnonzero((becomes & ~becomes.T).any(axis=0)).tolist():
        traps.append(np.flatnonzero(becomes[state]).tolist())
    return min(traps, key=len, default=[])
