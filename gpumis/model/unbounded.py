"""Product measures where a site has no limit.

The weight of n particles is w[n] z^n, where z is the *fugacity*. The weights are scaled so that their sum
converges below z = 1. Near there z has too few digits, so the argument is always `decay`, which is -ln z.
"""

import math
from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from gpumis.common.errors import InputError

_MOST_DECAY = 700.0
_MOST_WEIGHTS = 2**22
_NEGLIGIBLE = 1e-12  # a probability


class Measure(ABC):
    least_decay: float  # that can be told from 0

    @property
    @abstractmethod
    def critical_density(self) -> float:
        """The density at z = 1, beyond which the rest condenses."""

    @property
    @abstractmethod
    def broken_condition(self) -> str | None:
        """Why there is no such measure. The other methods need one."""

    @abstractmethod
    def moments(self, decay: float) -> tuple[float, float]:
        """The mean and the variance of the occupation."""

    @abstractmethod
    def first_weights(self, decay: float, count: int) -> np.ndarray:
        """The probabilities of the occupations below `count`."""

    @abstractmethod
    def exchange(self, decay: float) -> tuple[np.ndarray, np.ndarray]:
        """The mean rates at which such a site gives to a neighbour of n, and takes from a neighbour of m.

        The last of each holds for all larger occupations. The second leaves out any part B / m.
        """

    @abstractmethod
    def current(self, decay: float) -> float:
        """The rightward hops across a bond in unit time."""

    def decay_at(self, density: float) -> float:
        """It is 0 from the critical density on."""
        from scipy.optimize import brentq

        def excess(log_decay: float) -> float:
            return self.moments(math.exp(log_decay))[0] - density

        bounds = math.log(self.least_decay), math.log(_MOST_DECAY)
        if density >= self.critical_density:
            return 0.0
        if excess(bounds[0]) <= 0:
            return self.least_decay
        if excess(bounds[1]) >= 0:
            return _MOST_DECAY
        return math.exp(brentq(excess, *bounds, xtol=1e-14, maxiter=500))

    def variance_at(self, density: float) -> float:
        """NaN where a condensate, or the rounding of z, leaves it unknown."""
        decay = self.decay_at(density)
        return self.moments(decay)[1] if decay > self.least_decay else math.nan

    def weights(self, density: float) -> np.ndarray:
        """As many as are not negligible."""
        decay = self.decay_at(density)
        count = 16
        while (missing := 1 - (weights := self.first_weights(decay, count)).sum()) > _NEGLIGIBLE:
            if count == _MOST_WEIGHTS and missing > 1e-6:
                text = "At the density {:g}, the occupations spread too widely to be listed."
                raise InputError(text, density)
            if count == _MOST_WEIGHTS:
                break
            count *= 2
        return weights if density else np.eye(count)[0]


class ZeroRange(Measure):
    """For the rate 1 + B / m. Then w[n] = n! / (1 + B)_n, and the sums are hypergeometric."""

    least_decay = 1e-12  # scipy takes anything nearer for z = 1
    broken_condition = None

    def __init__(self, B: float) -> None:
        self._B = B

    @property
    def critical_density(self) -> float:
        return 1 / (self._B - 2) if self._B > 2 else math.inf

    def _log_weights(self, decay: float, count: int) -> np.ndarray:
        n = np.arange(count)
        return -np.append(0, np.log1p(self._B / n[1:])).cumsum() - decay * n

    def _sums(self, decay: float) -> list[float]:
        """Of the weights, times 1, n and n (n - 1)."""
        from scipy.special import hyp2f1

        B = self._B
        if B > 12:  # scipy's function loses digits there, and the series is short
            n = np.arange(400)
            weights = np.exp(self._log_weights(decay, len(n)))
            return [float(np.sum(weights * factor)) for factor in (1, n, n * (n - 1))]
        z = math.exp(-decay)
        factors = (1, z / (1 + B), 4 * z**2 / ((1 + B) * (2 + B)))
        return [factor * hyp2f1(order, order, order + B, z) for order, factor in enumerate(factors, 1)]

    def moments(self, decay: float) -> tuple[float, float]:
        total, first, second = self._sums(decay)
        mean = first / total
        return mean, second / total + mean - mean**2

    def first_weights(self, decay: float, count: int) -> np.ndarray:
        return np.exp(self._log_weights(decay, count)) / self._sums(decay)[0]

    def exchange(self, decay: float) -> tuple[np.ndarray, np.ndarray]:
        return np.array([self.current(decay)]), np.array([0.0, 1.0])

    def current(self, decay: float) -> float:
        return math.exp(-decay) if decay < _MOST_DECAY else 0.0


class Continued(Measure):
    """For a table whose last row and column hold for all larger occupations. Its tail is geometric."""

    least_decay = 1e-100
    critical_density = math.inf

    def __init__(self, table: np.ndarray, needs_gradient: bool) -> None:
        self._table = table
        self._needs_gradient = needs_gradient
        self._tail = max(table.shape) - 1  # the occupation from which the ratio of the weights is constant

    def _p(self, m: np.ndarray | int, n: np.ndarray | int) -> np.ndarray:
        rows, columns = self._table.shape
        return self._table[np.minimum(m, rows - 1), np.minimum(n, columns - 1)]

    def _ratios(self, n: np.ndarray) -> np.ndarray:
        """w[n + 1] / w[n], but for a constant."""
        return self._p(1, n) / self._p(n + 1, 0)

    @cached_property
    def broken_condition(self) -> str | None:
        table = self._table
        for i, j in np.argwhere(table == 0):
            if i == 1 or (i > 1 and j == 0):
                return f"p[{i},{j}] must be positive, since k is inf"
        if table.shape[1] == 1:  # a zero-range process
            return None
        # Beyond the last column, each condition follows from one at that column.
        m, n = np.meshgrid(np.arange(1, self._tail + 3), np.arange(table.shape[1] + 1), indexing="ij")
        forward = self._p(m, n) * self._ratios(m - 1)
        backward = self._p(n + 1, m - 1) * self._ratios(n)
        if (is_broken := ~np.isclose(forward, backward, rtol=1e-9, atol=0)).any():
            i = m[is_broken][0]
            j = n[is_broken][0]
            return f"p[{i},{j}] w[{i}] w[{j}] must equal p[{j + 1},{i - 1}] w[{i - 1}] w[{j + 1}]"
        net = self._p(m, n) - self._p(n, m)
        steps = self._p(m, 0) - self._p(n, 0)
        if self._needs_gradient and (is_broken := abs(net - steps) > 1e-9 * table.max()).any():
            i = m[is_broken][0]
            j = n[is_broken][0]
            return f"p[{i},{j}] - p[{j},{i}] must equal p[{i},0] - p[{j},0]"
        return None

    @cached_property
    def _log_weights(self) -> np.ndarray:
        logs = np.log(self._ratios(np.arange(self._tail + 1)))
        return np.append(0, (logs[:-1] - logs[-1]).cumsum())

    def _lumped(self, decay: float) -> np.ndarray:
        """The probabilities, of which the last is that of the whole tail."""
        logs = self._log_weights - decay * np.arange(self._tail + 1)
        logs[-1] -= math.log(-math.expm1(-decay))
        weights = np.exp(logs - logs.max())
        return weights / weights.sum()

    def moments(self, decay: float) -> tuple[float, float]:
        lumped = self._lumped(decay)
        beyond = 1 / math.expm1(decay)  # the mean of the tail, from its start
        means = np.append(np.arange(self._tail), self._tail + beyond)
        mean = lumped @ means
        return mean, lumped @ (means - mean) ** 2 + lumped[-1] * beyond * (1 + beyond)

    def first_weights(self, decay: float, count: int) -> np.ndarray:
        lumped = self._lumped(decay)
        tail = lumped[-1] * -math.expm1(-decay) * np.exp(-decay * np.arange(count - self._tail))
        return np.append(lumped[:-1], tail)[:count]

    def _by_index(self, decay: float, length: int) -> np.ndarray:
        """The probabilities of each row, or of each column."""
        lumped = self._lumped(decay) if decay < _MOST_DECAY else np.eye(1, self._tail + 1)[0]
        return np.append(lumped[: length - 1], lumped[length - 1 :].sum())

    def exchange(self, decay: float) -> tuple[np.ndarray, np.ndarray]:
        rows, columns = (self._by_index(decay, length) for length in self._table.shape)
        # Sums in a fixed order, since a matrix product may round differently on another machine.
        gives = [math.fsum(column * rows) for column in self._table.T]
        takes = [math.fsum(row * columns) for row in self._table]
        return np.array(gives), np.array(takes)

    def current(self, decay: float) -> float:
        rows, columns = (self._by_index(decay, length) for length in self._table.shape)
        return rows @ self._table @ columns
