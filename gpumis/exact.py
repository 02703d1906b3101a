"""The master equation of a short chain, solved by linear algebra."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse import linalg

from gpumis.common import checks
from gpumis.common.docstrings import documented
from gpumis.common.errors import InputError, warn
from gpumis.common.options import SWEPT, RuleRates
from gpumis.experiments import starts
from gpumis.experiments.observables import Correlations, ShockHistograms
from gpumis.experiments.schedules import FROZEN
from gpumis.experiments.starts import Fixed, Independent
from gpumis.model import markov
from gpumis.model.boundary import Boundary
from gpumis.model.generator import transitions
from gpumis.model.rates import Misanthrope
from gpumis.request.chains import parse_chains, parse_model
from gpumis.request.initial import one_configuration
from gpumis.request.settings import parse_target

__all__ = ["MasterEquation"]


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
        model: Misanthrope | None = None,
        L: int | None = None,
        *,
        rho0: float | None = None,
        rhoL: float | None = None,
        ring: float | str | None = None,
        boundary: Boundary | None = None,
        alpha: ArrayLike | None = None,
        beta: ArrayLike | None = None,
        gamma: ArrayLike | None = None,
        delta: ArrayLike | None = None,
        bond_rates: Any = None,
        bond_column: int | str | None = None,
        profile_column: int | str | None = None,
        header_lines: int | None = None,
        separator: str | None = None,
        slow_bond: float | None = None,
        site_rates: Any = None,
        footprint: int | None = None,
        attach: float | None = None,
        detach: float | None = None,
        rules: RuleRates = None,
        left: RuleRates = None,
        right: RuleRates = None,
        parameters: Mapping[str, float] | None = None,
        amounts: str | Iterable[int] | None = None,
    ) -> None:
        keywords = dict(locals())
        del keywords["self"]
        if L is None:
            raise InputError("The master equation needs `L`.")
        options = {name: value for name, value in keywords.items() if value is not None}
        # A list is no sweep here: it has a rate for each occupation.
        options |= {name: [value] for name, value in options.items() if name in SWEPT}
        chains = parse_chains(parse_model(options), options)
        if len(chains.profiles.names) > 1:
            raise InputError("The master equation takes one profile of rates at a time.")
        where, *further = chains.places()
        if further:
            raise InputError("The master equation takes one value for each name in `parameters`.")
        self._chain = chains.chain(where)
        self.states, self._transitions = transitions(self._chain)
        rates = self._total(each.rates for each in self._transitions)
        self.generator = sparse.csr_array(rates - sparse.diags_array(rates.sum(axis=1)))

    def _total(self, parts: Iterable[sparse.csr_array]) -> Any:
        return sum(parts, sparse.csr_array((len(self.states),) * 2))

    def _checked(self, distribution: ArrayLike) -> np.ndarray:
        weights = np.asarray(distribution, dtype=float)
        if weights.shape != (len(self.states),) or not math.isclose(weights.sum(), 1, abs_tol=1e-6):
            text = "A distribution needs {} probabilities that sum to 1, one for each state."
            raise InputError(text, len(self.states))
        return weights

    def _shock(self) -> tuple[np.ndarray, np.ndarray]:
        """S2 and S0 of every state."""
        if (reason := self._chain.why_no_shock()) is not None:
            raise InputError("There is no shock: {}.", reason)
        site = np.arange(1, self._chain.L)
        S2 = np.where(self.states == 2, site, 0).max(axis=1)
        S0 = np.where(self.states == 0, site, self._chain.L).min(axis=1)
        return S2, S0

    @documented
    def configuration(self, initial: str | ArrayLike) -> np.ndarray:
        """The distribution that is certain of one configuration, or that of a named start.

        Returns a probability for each row of `states`.
        """
        start = one_configuration(initial, self._chain.k).start_for(self._chain, {})
        if isinstance(start, Fixed):
            return (self.states == start.tau).all(axis=1).astype(float)
        if isinstance(start, Independent):
            return self._of_independent_sites(start.weights(self._chain))
        is_a_shuffle = (np.sort(self.states) == self._chain.ring_filling).all(axis=1)
        return is_a_shuffle / is_a_shuffle.sum()

    def _of_independent_sites(self, weights: np.ndarray) -> np.ndarray:
        chain = self._chain
        weights = np.broadcast_to(weights, (chain.sites, chain.k + 1))
        return weights[np.arange(chain.sites), self.states].prod(axis=1)

    @documented
    def shock_at(self, start: float) -> np.ndarray:
        """The distribution from which the ensembles draw a shock at the fraction `start`.

        Returns a probability for each row of `states`.
        """
        self._shock()  # refuses a chain that has none
        densities = starts.shock_start(self._chain, start).densities(self._chain)
        # Each site holds one of the two whole numbers around its density.
        return self._of_independent_sites(np.maximum(1 - abs(densities[:, None] - np.arange(3)), 0))

    @documented
    def evolve(self, distribution: ArrayLike, t: float) -> np.ndarray:
        """The distribution a time `t` later.

        Returns a probability for each row of `states`.
        """
        return linalg.expm_multiply(self.generator.T * checks.real("t", t), self._checked(distribution))

    @documented
    def cumulants(self, distribution: ArrayLike, t: float, bond: int | None = None) -> np.ndarray:
        """The first four cumulants of the net crossings by time `t`, by default at the middle bond.

        Parameters
        ----------
        bond
            Bond x joins sites x and x + 1.

        Returns the mean, the variance, and the third and the fourth cumulant.
        """
        chain = self._chain
        first = self._chain.first_bond
        chain.check_countable()
        warn(chain.choice_of_amounts())
        bond = chain.middle_bond if bond is None else checks.whole("bond", bond, first, chain.L - 1 + first)

        def coupling(low: int, high: int) -> sparse.csr_array | None:
            """How a move, which adds its step to N, feeds the moment `high` from the moment `low`."""
            if low >= high:
                return self.generator if low == high else None
            moves = [move for move in self._transitions if move.bond == bond]
            weighted = self._total(move.step ** (high - low) * move.rates for move in moves)
            return math.comb(high, low) * weighted

        blocks = [[coupling(low, high) for high in range(5)] for low in range(5)]
        joint = sparse.block_array(blocks, format="csr")
        start = np.pad(self._checked(distribution), (0, 4 * len(self.states)))
        evolved = linalg.expm_multiply(joint.T * checks.real("t", t), start)
        _, m1, m2, m3, m4 = evolved.reshape(5, -1).sum(axis=1)
        fourth = m4 - 4 * m3 * m1 - 3 * m2**2 + 12 * m2 * m1**2 - 6 * m1**4
        return np.array([m1, m2 - m1**2, m3 - 3 * m2 * m1 + 2 * m1**3, fourth])

    @documented
    def stationary(self, initial: ArrayLike | None = None) -> np.ndarray:
        """The distribution at long times. It needs the distribution `initial` only where it depends on it.

        Parameters
        ----------
        initial
            The distribution at time 0.

        Returns a probability for each row of `states`.
        """
        classes = markov.closed_classes(self.generator)
        if len(classes) == 1:
            return markov.stationary(self.generator, classes, None)
        if initial is None:
            text = "This chain has {} stationary states. Give an initial distribution."
            raise InputError(text, len(classes))
        return markov.stationary(self.generator, classes, self._checked(initial))

    @documented
    def averages(self, distribution: ArrayLike) -> xr.Dataset:
        """The variables of `gpumis.steady`, under a distribution.

        Returns those variables, with no replicas or blocks.
        """
        chain = self._chain
        weights = self._checked(distribution)
        pairs = np.zeros((chain.sites, chain.fullest + 1, chain.fullest + 1))
        neighbours = np.roll(self.states, -1, axis=1)
        np.add.at(pairs, (np.arange(chain.sites), self.states, neighbours), weights[:, None])
        variables: dict[str, Any] = {}
        if chain.amounts:
            net_hops = self._total(each.step * each.rates for each in self._transitions).sum(axis=1)
            variables = {
                "density": ("site", weights @ np.take(chain.amounts, self.states)),
                "current": ((), weights @ net_hops / chain.L),
            }
        variables |= {
            "occupation": (("site", "n"), pairs.sum(axis=2)),
            "pair": (("bond", "m", "n"), pairs[: chain.inner_bonds]),
        }
        if chain.has_large_sites:
            variables["occupation_histogram"] = ("n", pairs.sum(axis=2).mean(axis=0))
        labels = Correlations().labels(chain)
        if chain.why_no_shock() is None:
            S2, S0 = self._shock()
            ordered = S2 < S0
            positions = np.bincount((S2 + S0)[ordered], weights[ordered], 2 * chain.L)
            gaps = np.bincount((S0 - S2)[ordered], weights[ordered], chain.L + 1)
            variables |= {"shock_histogram": ("S", positions[1:]), "gap_histogram": ("gap", gaps[1:])}
            labels |= ShockHistograms().labels(chain)
        return xr.Dataset(variables, labels)

    def _short_of_target(self, distribution: np.ndarray, target: float | str) -> np.ndarray:
        """Whether each state has yet to reach the target."""
        if (target := parse_target("target", target)) == FROZEN:
            return self.generator.diagonal() != 0
        S = sum(self._shock()) / 2
        L = self._chain.L
        if len(origin := np.unique(np.extract(distribution > 0, S))) > 1:
            raise InputError("First passage needs a distribution in which the shock has one position.")
        goal = np.clip(round(target * L, 6), 0.5, L - 0.5)
        return (goal - S) * (goal - origin) > 0

    @documented
    def first_passage_moments(
        self, distribution: ArrayLike, target: float | str, order: int = 2
    ) -> np.ndarray:
        """The means of t, t^2, ... t^order. They are inf if the target may never be reached.

        Parameters
        ----------
        order
            The highest power of t.

        Returns one moment for each order.
        """
        weights = self._checked(distribution)
        order = checks.whole("order", order, 1, 20)
        return markov.exit_moments(self.generator, self._short_of_target(weights, target), weights, order)

    @documented
    def survival(self, distribution: ArrayLike, target: float | str, times: ArrayLike) -> np.ndarray:
        """The probability that the target has not been reached by each of `times`.

        Returns one probability for each time.
        """
        weights = self._checked(distribution)
        short = np.flatnonzero(self._short_of_target(weights, target))
        listed = [checks.real("times", t) for t in checks.as_list("times", times)]
        if not len(short):
            return np.zeros(len(listed))
        within = self.generator[short][:, short].T
        return np.array([linalg.expm_multiply(within * t, weights[short]).sum() for t in listed])
