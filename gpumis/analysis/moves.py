"""How often each move is made, which is its rate times the probability of the states that it needs."""

import math
from collections.abc import Callable

import numpy as np
import xarray as xr

from gpumis.analysis.points import along, chains, coordinate, on_datasets
from gpumis.analysis.samples import average, averaged_over, finished
from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.model.chain import Chain
from gpumis.model.moves import Move, Place


def _listed_moves(chain: Chain | None) -> list[Move]:
    if chain is None:
        raise InputError("This needs the chain's ends and bond rates, which a selection has left out.")
    if chain.k == math.inf:
        raise InputError("With `k` inf there is no end to the moves. Take the variable pair itself.")
    if chain.has_long_particles:
        raise InputError("With a `footprint`, two neighbours do not show whether a hop can be made.")
    return list(chain.written_moves)


def moves_of(ds: xr.Dataset) -> list[Move]:
    """Those of any of its points."""
    return sorted({move for chain in chains(ds).to_numpy().flat for move in _listed_moves(chain)})


def _rates(chain: Chain, move: Move, sites: np.ndarray) -> np.ndarray:
    """At each of these sites, which for a pair is the left one. NaN where the move does not apply."""
    first, last = {
        Place.PAIR: (1, chain.inner_bonds),
        Place.SITE: (1, chain.sites),
        Place.LEFT: (1, 1),
        Place.RIGHT: (chain.sites, chain.sites),
    }[move.place]
    rate = chain.moves.get(move, 0.0)
    if chain.factors is not None and move.place is not Place.SITE:
        bonds = sites - 1 if move.place is Place.LEFT else sites
        rate = rate * chain.factors.take(bonds - chain.first_bond, mode="clip")
    return np.where((first <= sites) & (sites <= last), rate, np.nan)


class _Frequencies:
    """The samples of a steady ensemble, from which those of each move follow."""

    def __init__(self, ds: xr.Dataset, moves: list[Move]) -> None:
        self._chains = chains(ds)  # once, since that parses all the rules
        ds = along(ds, "site")
        self.occupation = along(finished(ds, "occupation"), "n")
        self.sites = coordinate(ds, "site").to_numpy()
        if ds.sizes.get("bond") == 0:  # a single site
            self._pair = self.occupation * self.occupation.rename(n="m") * np.nan
        elif any(move.place is Place.PAIR for move in moves):
            pair = along(along(along(finished(ds, "pair"), "bond"), "m"), "n")
            self._pair = pair.rename(bond="site").reindex(site=self.sites)

    def of(self, move: Move, elsewhere: float = np.nan) -> xr.DataArray:
        """It is `elsewhere` at the sites to which the move does not apply."""
        is_pair = move.place is Place.PAIR
        needed = dict(zip(("m", "n") if is_pair else ("n",), move.before, strict=True))
        try:
            probability = (self._pair if is_pair else self.occupation).sel(needed, drop=True)
        except KeyError:
            raise InputError("This needs every state, and a selection has left some out.") from None
        rates = xr.apply_ufunc(
            lambda chain: _rates(chain, move, self.sites),
            self._chains,
            output_core_dims=[["site"]],
            vectorize=True,
            output_dtypes=[float],
        )
        return (probability * rates).where(rates.notnull(), elsewhere)


def _currents(ds: xr.Dataset, moves: list[Move], carried: Callable[[Move], int]) -> xr.DataArray:
    """Samples along `bond` of what these moves carry. Bond x has the site x on its left."""
    frequencies = _Frequencies(ds, moves)
    zero = 0 * frequencies.occupation.sum("n", min_count=1)  # and NaN for padding
    inner = zero
    entry = zero
    for move in (move for move in moves if carried(move)):
        flow = carried(move) * frequencies.of(move, elsewhere=0)
        if move.place is Place.LEFT:
            entry = entry + flow
        else:
            inner = inner + flow
    if "ring" not in ds.coords and 1 in frequencies.sites:
        entry = entry.sel(site=[1]).assign_coords(site=[0])
        inner = xr.concat([entry, inner], "site", coords="minimal", compat="override", join="exact")
    return inner.rename(site="bond")


def end_currents(ds: xr.Dataset) -> tuple[xr.DataArray, xr.DataArray]:
    """Samples of the net currents of particles into an open chain on the left, and out of it on the right."""
    moves = [move for move in moves_of(ds) if move.place.is_an_end]
    currents = _currents(ds, moves, lambda move: move.carried(range(limits.MAX_K + 1)))
    is_last = currents["bond"] == coordinate(ds, "L") - 1
    return currents.sel(bond=0, drop=True), currents.where(is_last).sum("bond", min_count=1)


def _only(state: int) -> tuple[int, ...]:
    """The amounts that count one state alone."""
    return tuple(int(each == state) for each in range(limits.MAX_K + 1))


def is_conserved(moves: list[Move], state: int) -> bool:
    return all(move.before.count(state) == move.after.count(state) for move in moves)


def is_carried(moves: list[Move], state: int) -> bool:
    return any(move.carried(_only(state)) for move in moves if move.place is not Place.SITE)


def state_current_samples(ds: xr.Dataset) -> xr.DataArray:
    moves = [move for move in moves_of(ds) if move.place is not Place.SITE]
    states = along(ds, "n")["n"]

    def of_state(state: int) -> xr.DataArray:
        return _currents(ds, moves, lambda move: move.carried(_only(state)))

    return xr.concat(map(of_state, states.to_numpy()), states, coords="minimal", compat="override")


@on_datasets
def move_frequencies(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """How often each move is made in unit time, at each site. A pair is counted at its left site.

    Moves of pairs need a steady ensemble with `correlations`.

    Returns the `value` and its standard `error` along `move` and site. They are NaN where a move does not
    apply, as one of an end does in the bulk.

    Examples
    --------
    >>> ds = gpumis.steady(rules={"0:1": 1, "1:0": 3}, L=3, t_max=1e4, seed=1)
    >>> gpumis.analysis.move_frequencies(ds).value.sel(move="0:1").round(1).values.tolist()
    [0.7, 0.7]
    """
    moves = moves_of(ds)
    if not moves:
        raise InputError("This chain has no moves.")
    frequencies = _Frequencies(ds, moves)
    labels = xr.DataArray([move.label for move in moves], dims="move", name="move")
    estimates = [average(frequencies.of(move)) for move in moves]
    joined = xr.concat(estimates, labels, data_vars="all", coords="minimal", compat="override")
    return averaged_over(joined, over)


@on_datasets
def state_currents(ds: xr.Dataset, *, over: str | None = None) -> xr.Dataset:
    """The net current of each state `n` to the right, across each bond.

    A state crosses a bond when the site on one side leaves it, and the site on the other side takes it on.
    At an end, whatever a site takes on or leaves has crossed. It needs a steady ensemble with `correlations`.

    Returns the `value` and its standard `error` along `n` and bond.
    """
    return averaged_over(average(state_current_samples(ds)), over)
