"""A particle that drifts and diffuses between two walls, solved on a grid."""

import math

import numpy as np

_CELLS = 1024
_DEEPEST = 40  # a place whose probability is below e^-40 of the largest does not affect the relaxation


def grid(L: int) -> np.ndarray:
    return (np.arange(_CELLS) + 0.5) * L / _CELLS


class Well:
    """The Fokker-Planck equation dP/dt = -(drift P)' + (diffusivity P)'' between walls at 0 and L."""

    def __init__(self, L: int, drift: np.ndarray, diffusivity: np.ndarray) -> None:
        """`drift` and `diffusivity` are given at the places `grid(L)`."""
        self.L = L
        self.step = L / _CELLS
        self.places = grid(L)
        self.diffusivity = diffusivity
        force = drift / diffusivity
        # How far the potential falls from each place to the next.
        self.falls = (force[1:] + force[:-1]) / 2 * self.step
        log_weights = np.append(0, self.falls.cumsum()) - np.log(diffusivity)
        self.log_weights = log_weights - np.logaddexp.reduce(log_weights)

    def mean(self) -> float:
        return float(np.exp(self.log_weights) @ self.places)

    def width(self) -> float:
        return math.sqrt(np.exp(self.log_weights) @ (self.places - self.mean()) ** 2)

    def _hop_rates(self) -> tuple[np.ndarray, np.ndarray]:
        """Rightward and leftward between neighbouring places. They keep both the drift and the weights."""
        from scipy.special import exprel

        rates = self.diffusivity / self.step**2
        return rates[:-1] / exprel(-self.falls), rates[1:] / exprel(self.falls)

    def relaxation_time(self) -> float:
        from scipy.linalg import eigvalsh_tridiagonal

        likely = self.log_weights > self.log_weights.max() - _DEEPEST
        right, left = (rates[likely[1:] & likely[:-1]] for rates in self._hop_rates())
        leaving = np.append(right, 0) + np.append(0, left)
        (gap,) = eigvalsh_tridiagonal(leaving, np.sqrt(right * left), select="i", select_range=(1, 1))
        return float(1 / gap)

    def passage_time(self, start: float, target: float) -> float:
        """The mean time between two fractions of L. It is inf where it is too long for a float."""
        right, left = self._hop_rates()
        weights = self.log_weights
        ends = np.array([start, target]) * self.L
        if start < target:
            hops = np.logaddexp.accumulate(weights)[:-1] - weights[:-1] - np.log(right)
        else:
            hops = np.logaddexp.accumulate(weights[::-1])[::-1][1:] - weights[1:] - np.log(left)
        covered = np.diff(self.places.clip(ends.min(), ends.max())) / self.step
        with np.errstate(over="ignore"):
            return float(np.exp(hops[covered > 0]) @ covered[covered > 0])
