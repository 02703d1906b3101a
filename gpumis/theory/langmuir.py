"""The mean-field profile of exclusion with equal rates of attachment and detachment.

It is that of Parmeggiani, Franosch and Frey (2003).
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpumis.model.hop_chain import HopChain
from gpumis.theory.of_chain import theory_for


class Langmuir(NamedTuple):
    alpha: float  # the density that the left end sets, at most 1/2
    beta: float  # 1 less the density that the right end sets, at most 1/2
    omega: float  # the rate of attachment, times L, over the net rate of hops

    @property
    def _meeting(self) -> float:
        """Where the branches from the two ends carry the same current."""
        return (self.omega + self.beta - self.alpha) / (2 * self.omega)

    @property
    def wall(self) -> float:
        """Its place as a fraction of L. NaN if one branch fills the chain, or if both reach 1/2."""
        exists = 0 < self._meeting < 1 and self.alpha + self.beta + self.omega < 1
        return self._meeting if exists else math.nan

    def profile(self, x: np.ndarray) -> np.ndarray:
        from_the_left = np.minimum(self.alpha + self.omega * x, 0.5)
        from_the_right = np.maximum(1 - self.beta - self.omega * (1 - x), 0.5)
        return np.where(x < self._meeting, from_the_left, from_the_right)


def langmuir_for(chain: HopChain) -> Langmuir | None:
    """None unless it is a uniform open chain with k = 1, a drift to the right, and equal rates."""
    if chain.k != 1 or not chain.attach or chain.attach != chain.detach:
        return None
    theory = theory_for(replace(chain, attach=None, detach=None))
    drift = (1 - chain.model.q) * chain.model.p[1, 0]
    if theory is None or drift <= 0:
        return None
    return Langmuir(min(theory.rho0, 0.5), min(1 - theory.rhoL, 0.5), chain.attach * chain.L / drift)
