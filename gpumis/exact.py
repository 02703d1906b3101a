"""The master equation of a short chain, solved by linear algebra. It shares no logic with the kernels."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import csgraph, linalg

from gpumis.common import checks, limits
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError
from gpumis.common.options import END_RATES
from gpumis.defaults import setups
from gpumis.experiments import starts
from gpumis.model import ends
from gpumis.model.chain import Chain
from gpumis.model.rates import Boundary, Misanthrope
from gpumis.request import profiles

__all__ = ["MasterEquation"]

_MOST_SITES = 62  # a configuration is coded in 64 bits


def _configurations(chain: Chain) -> np.ndarray:
    """[configuration, site], in the order of their digits."""
    states, covered = np.zeros((1, 0), dtype=int), (chain.footprint or 1) - 1
    for site in range(chain.sites):
        added = np.tile(np.arange(chain.model.k + 1), len(states))
        states = np.c_[states.repeat(chain.model.k + 1, axis=0), added]
        states = states[(added == 0) | ~states[:, max(site - covered, 0) : site].any(axis=1)]
        if len(states) > limits.MAX_EXACT_STATES:
            raise InputError(
                "`L` = {} gives more than {} configurations, which is the limit.",
                chain.L,
                limits.MAX_EXACT_STATES,
            )
        if site == _MOST_SITES:
            raise InputError("The master equation needs `L` up to {}.", _MOST_SITES + 1)
    return states


@documented
class MasterEquation:
    """All the configurations `states` of a chain, and the rates `generator[from, to]` between them.

    A distribution is an array with a probability for each row of `states`.

    Examples
    --------
    >>> equation = gpumis.exact.MasterEquation(gpumis.Misanthrope(k=1), L=11, alpha=1, beta=1)
    >>> round(7 * float(equation.averages(equation.stationary()).current), 9)
    2.0
    """

    def __init__(
        self,
        model: Misanthrope,
        L: int,
        *,
        rho0: float | None = None,
        rhoL: float | None = None,
        ring: float | None = None,
        boundary: Boundary | None = None,
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        bond_rates: Any = None,
        bond_column: int | str | None = None,
        slow_bond: float | None = None,
        site_rates: Any = None,
        footprint: int | None = None,
    ) -> None:
        rho0, rhoL, ring = (
            None if value is None else checks.parameter(name, value, scale=1)
            for name, value in (("rho0", rho0), ("rhoL", rhoL), ("ring", ring))
        )
        given = zip(END_RATES, (alpha, beta, gamma, delta), strict=True)
        own: dict[str, Any] = {
            name: ends.checked(name, rate, model.k) for name, rate in given if rate is not None
        }
        own["slow_bond"] = None if slow_bond is None else checks.parameter("slow_bond", slow_bond)
        given_rates = profiles.chosen(
            {"bond_rates": bond_rates, "site_rates": site_rates, "bond_column": bond_column}, seed=0
        )
        if len(given_rates.listed) > 1:
            raise InputError("The master equation takes one profile of rates at a time.")
        own |= given_rates.default_exit({**own, "rhoL": rhoL, "ring": ring, "boundary": boundary})
        own["bond_rates"] = given_rates.rates(0, L, ring is not None)
        self._chain = chain = Chain(model, L, rho0, rhoL, boundary, ring, footprint=footprint, **own)
        states = _configurations(chain)
        self._places = (model.k + 1) ** np.arange(chain.sites)[::-1]
        self.states: np.ndarray = states if ring is None else states[states.sum(axis=1) == chain.particles]
        codes, count = self.states @ self._places, len(self.states)
        rates, self._net_hops = sparse.csr_array((count, count)), np.zeros(count)
        self._hops: dict[tuple[int, int], sparse.csr_array] = {}  # by bond and direction
        for plain, change, bond, step in self._moves():
            rate = plain * (1 if chain.factors is None else chain.factors[bond - chain.first_bond])
            possible = np.flatnonzero(rate)
            results = np.searchsorted(codes, codes[possible] + change)
            self._hops[bond, step] = sparse.csr_array(
                (rate[possible], (possible, results)), shape=(count, count)
            )
            rates += self._hops[bond, step]
            self._net_hops += step * rate
        self.generator = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))

    def _moves(self) -> Iterator[tuple[np.ndarray, int, int, int]]:
        """Each hop: its rate in every state, what it adds to the state's code, its bond and its direction."""
        p, q, boundary = self._chain.model.p, self._chain.model.q, self._chain.ends
        tau, places, length = self.states.T, self._places, self._chain.footprint or 1

        def has_room(site: int) -> Any:
            """Whether no particle is so near ahead of this site that one could not arrive there."""
            return ~tau[site + 1 : site + length].any(axis=0)

        for left in range(len(tau) - (boundary is not None)):
            right = (left + 1) % len(tau)
            yield p[tau[left], tau[right]] * has_room(right), places[right] - places[left], left + 1, 1
            yield q * p[tau[right], tau[left]], places[left] - places[right], left + 1, -1
        if boundary is not None:
            yield np.take(boundary.alpha, tau[0]) * has_room(0), places[0], 0, 1
            yield np.take(boundary.gamma, tau[0]), -places[0], 0, -1
            yield np.take(boundary.beta, tau[-1]), -places[-1], len(tau), 1
            yield np.take(boundary.delta, tau[-1]), places[-1], len(tau), -1

    def _checked(self, distribution: ArrayLike) -> np.ndarray:
        given = np.asarray(distribution, dtype=float)
        if given.shape != (len(self.states),) or not math.isclose(given.sum(), 1, abs_tol=1e-6):
            raise InputError(
                "A distribution needs {} probabilities that sum to 1, one for each state.", len(self.states)
            )
        return given

    def _shock(self) -> tuple[np.ndarray, np.ndarray]:
        """S2 and S0 of every state."""
        if (reason := self._chain.why_no_shock()) is not None:
            raise InputError("There is no shock: {}.", reason)
        site = np.arange(1, self._chain.L)
        return np.where(self.states == 2, site, 0).max(axis=1), np.where(
            self.states == 0, site, self._chain.L
        ).min(axis=1)

    @documented
    def configuration(self, initial: str | ArrayLike) -> np.ndarray:
        """The distribution that is certain of one configuration, or that of a named start.

        Returns
        -------
        numpy.ndarray
            A probability for each row of `states`.
        """
        chain, named = self._chain, starts.name_of(initial, self._chain.model.k)
        start = (
            setups.named_start(chain, *named)
            if named
            else starts.given_start(chain, starts.as_digits(initial, chain.model.k))
        )
        if start.kind == "ring":
            return np.full(len(self.states), 1 / len(self.states))
        if start.kind in ("uniform", "halves"):
            weights = np.broadcast_to(starts.site_weights(chain, start), (chain.sites, chain.model.k + 1))
            return weights[np.arange(chain.sites), self.states].prod(axis=1)
        return (self.states == starts.occupations(start.value)).all(axis=1).astype(float)

    @documented
    def shock_at(self, start: float) -> np.ndarray:
        """The distribution from which the ensembles draw a shock at the fraction `start`.

        Returns
        -------
        numpy.ndarray
            A probability for each row of `states`.
        """
        chain, (S2, S0) = self._chain, self._shock()
        placed = (starts.shock_start(chain, start).value == S2 + S0) & (S2 < S0) & (S2 + 2 >= S0)
        two = 0.5 if chain.rho0 is None else min(chain.rho0 - 1, 0.5)
        one = 0.5 if chain.rhoL is None else max(chain.rhoL, 0.5)
        site = np.arange(1, chain.L)
        left = np.where(site < S2[:, None], np.where(self.states == 2, two, 1 - two), 1)
        right = np.where(site > S0[:, None], np.where(self.states == 1, one, 1 - one), 1)
        return placed * (left * right).prod(axis=1)

    @documented
    def evolve(self, distribution: ArrayLike, t: float) -> np.ndarray:
        """The distribution a time `t` later.

        Returns
        -------
        numpy.ndarray
            A probability for each row of `states`.
        """
        return linalg.expm_multiply(self.generator.T * checks.real("t", t), self._checked(distribution))

    @documented
    def cumulants(self, distribution: ArrayLike, t: float, bond: int | None = None) -> np.ndarray:
        """The first four cumulants of the net crossings by time `t`, by default at the middle bond.

        Parameters
        ----------
        bond
            Bond x joins sites x and x + 1.

        Returns
        -------
        numpy.ndarray
            The mean, the variance, and the third and the fourth cumulant.
        """
        chain, first = self._chain, self._chain.first_bond
        bond = chain.middle_bond if bond is None else checks.whole("bond", bond, first, chain.L - 1 + first)

        def coupling(low: int, high: int) -> sparse.csr_array | None:
            """How a hop, which makes N into N + 1 or N - 1, feeds the moment `high` from the moment `low`."""
            if low >= high:
                return self.generator if low == high else None
            return math.comb(high, low) * (self._hops[bond, 1] + (-1) ** (high - low) * self._hops[bond, -1])

        joint = sparse.block_array(
            [[coupling(low, high) for high in range(5)] for low in range(5)], format="csr"
        )
        start = np.pad(self._checked(distribution), (0, 4 * len(self.states)))
        _, m1, m2, m3, m4 = (
            linalg.expm_multiply(joint.T * checks.real("t", t), start).reshape(5, -1).sum(axis=1)
        )
        fourth = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
        return np.array([m1, m2 - m1**2, m3 - 3 * m2 * m1 + 2 * m1**3, fourth])

    def _closed_classes(self, generator: sparse.csr_array) -> list[np.ndarray]:
        _, labels = csgraph.connected_components(generator, connection="strong")
        source, result = generator.nonzero()
        leaky = labels[source[labels[source] != labels[result]]]
        return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels, leaky)]

    def _time_spent(self, states: np.ndarray, entering: np.ndarray) -> np.ndarray:
        """The mean time in each of `states` before leaving them for good."""
        if not len(states):
            return entering
        within = sparse.csc_array(-self.generator[states][:, states].T)
        return linalg.splu(within, permc_spec="MMD_AT_PLUS_A").solve(entering)

    @documented
    def stationary(self, initial: ArrayLike | None = None) -> np.ndarray:
        """The distribution at long times. It needs the distribution `initial` only where it depends on it.

        Parameters
        ----------
        initial
            The distribution at time 0.

        Returns
        -------
        numpy.ndarray
            A probability for each row of `states`.
        """
        classes, found = self._closed_classes(self.generator), np.zeros(len(self.states))
        arriving = np.ones(len(self.states))
        if len(classes) > 1:
            if initial is None:
                raise InputError(
                    "This chain has {} stationary states. Give an initial distribution.", len(classes)
                )
            passing, arriving = (
                np.setdiff1d(np.arange(len(found)), np.concatenate(classes)),
                self._checked(initial),
            )
            arriving = arriving + self._time_spent(passing, arriving[passing]) @ self.generator[passing]
        for members in classes:
            # Time spent elsewhere between two visits to the first member, per unit of time spent there.
            leaving = self.generator[members[:1]][:, members[1:]].toarray()[0]
            weights = np.concatenate([[1], self._time_spent(members[1:], leaving)])
            found[members] = arriving[members].sum() * weights / weights.sum()
        return found / found.sum()

    @documented
    def averages(self, distribution: ArrayLike) -> xr.Dataset:
        """The variables of `gpumis.steady`, under a distribution.

        Returns
        -------
        xarray.Dataset
            Those variables, with no replicas or blocks.
        """
        chain, weights = self._chain, self._checked(distribution)
        holds = self.states[..., None] == np.arange(chain.model.k + 1)
        pairs = np.einsum("s,sim,sin->imn", weights, holds, np.roll(holds, -1, axis=1))
        variables = {
            "density": ("site", weights @ self.states),
            "current": ((), weights @ self._net_hops / chain.L),
            "occupation": (("site", "n"), pairs.sum(axis=2)),
            "pair": (("bond", "m", "n"), pairs[: chain.inner_bonds]),
        }
        if chain.why_no_shock() is None:
            S2, S0 = self._shock()
            ordered = S2 < S0
            variables["shock_histogram"] = (
                "S",
                np.bincount((S2 + S0)[ordered], weights[ordered], 2 * chain.L)[1:],
            )
            variables["gap_histogram"] = (
                "gap",
                np.bincount((S0 - S2)[ordered], weights[ordered], chain.L + 1)[1:],
            )
        found = xr.Dataset(variables)
        labels = {dim: np.arange(length) + (dim not in ("m", "n")) for dim, length in found.sizes.items()}
        return found.assign_coords(
            {dim: values / 2 if dim == "S" else values for dim, values in labels.items()}
        )

    def _short_of_target(self, distribution: np.ndarray, target: float) -> np.ndarray:
        """Whether the shock of each state has yet to reach the target."""
        S, L = sum(self._shock()) / 2, self._chain.L
        if len(origin := np.unique(np.extract(distribution > 0, S))) > 1:
            raise InputError("First passage needs a distribution in which the shock has one position.")
        goal = np.clip(round(checks.fraction("target", target) * L, 6), 0.5, L - 0.5)
        return (goal - S) * (goal - origin) > 0

    @documented
    def first_passage_moments(self, distribution: ArrayLike, target: float, order: int = 2) -> np.ndarray:
        """The means of t, t^2, ... t^order. They are inf if the target may never be reached.

        Parameters
        ----------
        order
            The highest power of t.

        Returns
        -------
        numpy.ndarray
            One moment for each order.
        """
        given, order = self._checked(distribution), checks.whole("order", order, 1, 20)
        short = self._short_of_target(given, target)
        stopped = sparse.csr_array(sparse.diags_array(short * 1.0) @ self.generator)
        stopped.eliminate_zeros()
        visited = short & np.isfinite(
            csgraph.dijkstra(abs(stopped), indices=np.flatnonzero(given), min_only=True)
        )
        if any(visited[members[0]] for members in self._closed_classes(stopped)):
            return np.full(order, np.inf)
        weights, moments = given[visited], []
        for power in range(1, order + 1):
            weights = power * self._time_spent(np.flatnonzero(visited), weights)
            moments.append(weights.sum())
        return np.array(moments)

    @documented
    def survival(self, distribution: ArrayLike, target: float, times: ArrayLike) -> np.ndarray:
        """The probability that the target has not been reached by each of `times`.

        Returns
        -------
        numpy.ndarray
            One probability for each time.
        """
        given = self._checked(distribution)
        short = np.flatnonzero(self._short_of_target(given, target))
        within, listed = (
            self.generator[short][:, short].T,
            [checks.real("times", t) for t in checks.as_list("times", times)],
        )
        return np.array(
            [linalg.expm_multiply(within * t, given[short]).sum() if len(short) else 0.0 for t in listed]
        )
