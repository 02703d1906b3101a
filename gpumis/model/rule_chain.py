"""Rules on a lattice. They say themselves what happens at the ends of an open chain."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from gpumis.common import checks, limits
from gpumis.common.errors import InputError, message
from gpumis.model.amounts import (
    Amounts,
    checked_amounts,
    default_amounts,
    guessed_amounts,
    kept_by,
    spelled,
    what_is_kept,
)
from gpumis.model.chain import Chain, Feature, rounded
from gpumis.model.ends import as_label
from gpumis.model.moves import DIGITS, Moves, Place, can_bring_about, conserved_by
from gpumis.model.rules import Rules


def checked_shares(ring: Any, k: int) -> tuple[float, ...]:
    """From one share, a list of them, or text such as 0.3:0.2."""
    parts = ring.split(":") if isinstance(ring, str) else checks.as_list("ring", ring)
    shares = [checks.fraction("ring", part) for part in parts]
    while len(shares) > 1 and not shares[-1]:
        shares.pop()
    if len(shares) > k:
        raise InputError("`ring` has a share for the state {}, which no rule names.", len(shares))
    if sum(shares) > 1 + 1e-9:
        raise InputError("The shares in `ring` add up to {:g}, which is more than 1.", sum(shares))
    return tuple(shares)


def _shares_on_a_ring(rules: Rules, L: int, ring: Any) -> tuple[float, ...]:
    if any(move.place.is_an_end for move in rules.rates):
        raise InputError("A `ring` has no ends, so it takes no `left` or `right`.")
    shares = checked_shares(ring, rules.k)
    for state, share in enumerate(shares, 1):
        if share and not rounded(share * L):
            raise InputError("`ring` gives the state {} none of the {} sites. Raise `L`.", state, L)
    if (filled := sum(rounded(share * L) for share in shares)) > L:
        raise InputError("The shares in `ring` round to {} of the {} sites. Change `L`.", filled, L)
    return shares


@dataclass(frozen=True)
class RuleChain(Chain):
    model: Rules
    ring: tuple[float, ...]  # the shares of the states 1, 2, ... An open chain has none.
    amounts: Amounts | None = None  # which change no move. Stores of format 4 have none.

    @classmethod
    def of(cls, rules: Rules, /, L: int, ring: Any = None, **parameters: Any) -> RuleChain:
        """From parameters by the names that users know, checked."""
        L = checks.whole("L", L, 2, limits.MAX_SIZE)
        shares = () if ring is None else _shares_on_a_ring(rules, L, ring)
        bond_rates = parameters.get("bond_rates")
        amounts = parameters.get("amounts")
        amounts = None if amounts is None else checked_amounts(amounts, rules)
        return cls(rules, L, bool(shares), bond_rates, parameters.get("slow_bond"), shares, amounts)

    def parameters(self) -> dict[str, Any]:
        optional: dict[str, Any] = {"ring": self.ring or None, "slow_bond": self.slow_bond}
        optional |= {"amounts": self.amounts and spelled(self.amounts)}
        return {name: value for name, value in optional.items() if value is not None}

    @cached_property
    def features(self) -> frozenset[Feature]:
        return super().features | {Feature.RULES}

    @property
    def moves(self) -> Moves:
        return self.model.moves

    @property
    def written_moves(self) -> Moves:
        return self.model.rates

    @cached_property
    def counted(self) -> Sequence[int] | None:
        return self.amounts or guessed_amounts(self.model)

    @property
    def unusual_amounts(self) -> Amounts | None:
        return None if self.amounts == default_amounts(self.model) else self.amounts

    def check_countable(self) -> None:
        if self.counted is not None:
            return
        if kept_by(self.model):
            text = "Crossings need `amounts` to count. These `rules` keep {}."
            raise InputError(text, what_is_kept(self.model))
        raise InputError(
            "Crossings need particles that move, and these `rules` conserve none between neighbours. "
            "The ensemble steady, with `correlations`, gives the current of each state."
        )

    def choice_of_amounts(self) -> str | None:
        counted = self.counted
        if self.amounts or not counted or len(kept_by(self.model)) < 2:
            return None
        guess = "every state but 0 as one particle" if max(counted) == 1 else "the state n as n particles"
        text = "The crossings count {} ({}), but these `rules` keep {}. Choose with `amounts`."
        return message(text, guess, spelled(counted), what_is_kept(self.model))

    def check_shuffle(self) -> str | None:
        """Each share is rounded by itself, and state 0 gets what is left."""
        left = self.L - self.particles
        asked = (1 - sum(self.ring)) * self.L
        if abs(left - asked) <= 0.5 + 1e-6 or (left and rounded(asked)):
            return None
        text = "`ring` {} leaves {} of the {} sites in state 0, since each share is rounded."
        fault = message(text, as_label(self.ring), left, self.L)
        if left and not any(0 in move.before for move in self.moves):
            text = "{} No rule applies to that state, so it would block the ring. Change `L`."
            raise InputError(text, fault)
        return fault

    @property
    def needs_a_start(self) -> bool:
        """Rules leave an open chain in state 0, so a forgotten start would give a run of zeros."""
        return not self.is_ring and all(any(move.before) for move in self.moves)

    @cached_property
    def applies(self) -> dict[Place, np.ndarray]:
        applies = {place: np.zeros([self.k + 1] * (1 + (place is Place.PAIR)), dtype=bool) for place in Place}
        for move in self.moves:
            applies[move.place][move.before] = True
        return applies

    @property
    def particles(self) -> int:
        return sum(rounded(share * self.L) for share in self.ring)

    @property
    def ring_filling(self) -> np.ndarray:
        counts = [self.L - self.particles, *(rounded(share * self.L) for share in self.ring)]
        return np.repeat(np.arange(len(counts)), counts)

    def fits_the_ring(self, tau: np.ndarray) -> np.ndarray:
        differences = self.sites_in_each_state(tau) - self.sites_in_each_state(self.ring_filling)
        return can_bring_about(self.moves, differences)

    def ring_may_consist_of(self, states: np.ndarray) -> bool:
        for amounts in map(np.array, conserved_by(tuple(self.moves), self.k)):
            total = amounts[self.ring_filling].sum()
            if not amounts[states].min() * self.L <= total <= amounts[states].max() * self.L:
                return False
        return True

    def check_start(self, tau: np.ndarray) -> None:
        if (state := int(tau.max())) > self.k:
            digit = DIGITS[state] if state < len(DIGITS) else state
            raise InputError("`initial` has the state {}, which no rule names.", digit)

    def check_ring(self, tau: np.ndarray) -> None:
        if len(wrong := tau[~self.fits_the_ring(tau)]):
            raise InputError(
                "`initial` has {} sites in each state, which the rules cannot make from the {} of `ring` {}.",
                self.sites_in_each_state(wrong[0]).tolist(),
                self.sites_in_each_state(self.ring_filling).tolist(),
                as_label(self.ring),
            )

    def with_ring_of(self, tau: np.ndarray) -> RuleChain:
        counts = np.floor(self.sites_in_each_state(tau).mean(axis=0))  # so that they fit on the ring
        return replace(self, ring=checked_shares(counts[1:] / self.L, self.k))

    def product_model(self) -> NoReturn:
        raise InputError("`rules` have no independent sites. Give `initial` a start for each replica.")

    def why_no_shock(self) -> str:
        return message("the states of `rules` are no numbers of particles, so they define no shock")
