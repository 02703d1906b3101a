"""The options `start` and `initial`, parsed. Each kind then gives any chain of the sweep its `Start`."""

import math
import os
import re
from collections.abc import Container, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from gpumis.common import checks, decimals, limits
from gpumis.common.errors import InputError, message, one_line, warn
from gpumis.common.options import MISANTHROPE_OPTIONS, SWEPT
from gpumis.defaults import setups
from gpumis.experiments import starts
from gpumis.experiments.starts import Fixed, Independent, Shuffled, Start
from gpumis.model.chain import Chain
from gpumis.model.moves import DIGITS
from gpumis.model.rate_tables import Capacity
from gpumis.model.rates import Misanthrope
from gpumis.model.rules import Rules
from gpumis.request import earlier
from gpumis.store import files
from gpumis.theory.hydrodynamics import critical_density


class Initial:
    """By default, near the stationary state."""

    @property
    def label(self) -> str | None:
        """For the coordinate `initial`."""
        return None

    @property
    def sites(self) -> int | None:
        """Their number, if it fixes that."""
        return None

    @property
    def swept(self) -> dict[str, Any]:
        """The sweep that it came from."""
        return {}

    def matching_ends(self, k: Capacity) -> dict[str, float]:
        """The reservoirs that continue it, for a run that names no ends."""
        return {}

    def start_for(self, chain: Chain, where: Mapping[str, Any]) -> Start:
        return setups.stationary_start(chain)


@dataclass(frozen=True)
class ShockFraction(Initial):
    fraction: float

    def start_for(self, chain: Chain, where: Mapping[str, Any]) -> Start:
        return starts.shock_start(chain, self.fraction)


@dataclass(frozen=True)
class Digits(Initial):
    digits: str

    @property
    def sites(self) -> int:
        return len(Fixed(self.digits).tau)

    def start_for(self, chain: Chain, where: Mapping[str, Any]) -> Start:
        return starts.given_start(chain, self.digits)


@dataclass(frozen=True)
class Named(Initial):
    name: str  # step, flat or bernoulli
    densities: tuple[float, ...]

    @property
    def label(self) -> str:
        """A random step must not be taken for the full one."""
        return "step:{:g}:{:g}".format(*self.densities) if len(self.densities) == 2 else self.name

    def matching_ends(self, k: Capacity) -> dict[str, float]:
        if k == math.inf and not self.densities:
            raise InputError(starts.NO_FULL_STEP if self.name == "step" else setups.NO_DENSITY)
        usual = (k, 0) if self.name == "step" else (k / 2,)
        densities = self.densities or usual
        return {"rho0": densities[0], "rhoL": densities[-1]}

    def _independent(self, chain: Chain) -> Start:
        model = chain.product_model()
        if chain.is_ring and chain.k > 1:
            raise InputError(
                "A ring holds a fixed number of particles, so for k > 1 its sites cannot be independent."
            )
        if chain.is_ring:
            return Shuffled()
        densities = self.densities or (setups.start_density(chain),)
        for density in densities:
            if (broken := model._broken_condition(density)) is not None:
                text = "`initial` {} needs a product measure, and these rates have none: {}."
                raise InputError(text, self.name, broken)
            if density > (critical := critical_density(model)):
                text = "Independent sites cannot be above the critical density {:g}. Use `initial` flat:{:g}."
                raise InputError(text, critical, density)
            model.weights(density)  # which refuses one that cannot be listed
        return Independent(densities)

    def start_for(self, chain: Chain, where: Mapping[str, Any]) -> Start:
        if chain.is_ring and self.densities:
            raise InputError("On a ring, `ring` sets the density. Write `initial` {}.", self.name)
        has_rules = isinstance(chain.model, Rules)  # whose amounts do not say which state holds a particle
        if has_rules and chain.is_ring and self.name == "bernoulli":
            return Shuffled()
        if has_rules and chain.k > 1:
            text = "`initial` {} places particles, and `rules` have {} states. Give a digit for each site."
            raise InputError(text, self.name, chain.k + 1)
        if self.name == "step" and not self.densities:
            return starts.step_start(chain)
        if self.name != "flat":
            return self._independent(chain)
        if chain.is_ring:
            return starts.flat_start(chain, None)
        return starts.flat_start(chain, self.densities[0] if self.densities else setups.start_density(chain))


@dataclass(frozen=True, eq=False)
class Configurations(Initial):
    table: xr.DataArray  # with the dimensions replica and site, after any swept ones
    sets_the_ring: bool  # where `ring` only tells how an earlier run began

    @property
    def label(self) -> str:
        return "listed"

    @cached_property
    def swept(self) -> dict[str, Any]:
        return {str(dim): self.table[dim].to_numpy().tolist() for dim in self.table.dims[:-2]}

    @property
    def sites(self) -> int:
        return self.at({name: values[0] for name, values in self.swept.items()}).shape[1]

    def at(self, where: Mapping[str, Any]) -> np.ndarray:
        """Those of one point, without the padding of a sweep."""
        place = []
        for name, values in self.swept.items():
            if where[name] is None:
                raise InputError("`initial` runs along {} too. Select one value of it.", name)
            # One value such as 0.3:0.2 makes text of all the labels of a sweep.
            label = where[name] if where[name] in values else str(where[name])
            if label not in values:
                raise InputError("`initial` has no start for `{}` {}.", name, where[name])
            place.append(values.index(label))
        tau = self.table.variable[tuple(place)].to_numpy()
        if tau.dtype.kind == "f":
            is_known = ~np.isnan(tau)
            last_site = np.flatnonzero(is_known.any(axis=0)).max(initial=0)
            tau = tau[is_known.any(axis=1), : last_site + 1]
        is_in_range = (tau >= 0) & (tau <= limits.MAX_OCCUPATION)
        is_whole = tau == tau.astype(float).round()
        if not tau.size or not (is_in_range & is_whole).all():
            raise InputError("`initial` must hold whole numbers from 0 to k, with none missing.")
        return tau.astype(np.int32)

    def start_for(self, chain: Chain, where: Mapping[str, Any]) -> Start:
        return starts.listed_start(chain, self.at(where), self.sets_the_ring)


def _as_digits(initial: Any, k: Capacity) -> str:
    if isinstance(initial, int | np.integer) and initial > k:  # as YAML gives 2121100
        initial = str(initial)
    elif isinstance(initial, int | np.integer) and initial > 9:
        text = '`initial` is read as one site of {} particles. For a digit on each site, write "{}".'
        warn(message(text, initial, initial))
    if isinstance(initial, str) and re.fullmatch(r"\d+(, ?\d+)+", initial):
        initial = initial.split(",")
    if isinstance(initial, str):
        if not initial or set(initial.lower()) - set(DIGITS):
            raise InputError(
                "`initial` must be one digit for each site (a to f for 10 to 15), numbers with commas, or "
                "step, flat or bernoulli, not {!r:.40}.",
                initial,
            )
        return initial.lower()
    sites = checks.as_list("initial", initial)
    if checks.is_several(sites[0]):
        raise InputError("`initial` must have one dimension for the sites, and may have one for replicas.")
    tau = [checks.whole("initial", site, 0, limits.MAX_OCCUPATION) for site in sites]
    return starts.as_digits(np.array(tau))


def _name_of(initial: Any, k: Capacity) -> Named | None:
    """A named start and its densities, as in flat:0.3, or None for any other."""
    if not isinstance(initial, str):
        return None
    name, *texts = initial.strip().lower().removesuffix(":").split(":")
    if name not in ("step", "flat", "bernoulli"):
        return None
    if name == "step" and len(texts) not in (0, 2):
        refusal = "`initial` step takes no density, or two as in step:0.8:0.2, but not {!r:.40}."
        raise InputError(refusal, initial)
    if name != "step" and len(texts) > 1:
        raise InputError("`initial` {} takes one density, as in {}:0.3, not {!r:.40}.", name, name, initial)
    highest = min(k, limits.MAX_OCCUPATION)
    densities = tuple(checks.fraction("initial", text, highest) for text in texts)
    return Named(name, densities)


def _is_path(initial: Any) -> bool:
    if not isinstance(initial, str):
        return isinstance(initial, os.PathLike)
    is_digits = set(initial.lower()) <= set("0123456789abcdef")
    looks_like_one = initial.lower().endswith((".npy", ".zarr", ".zip")) or os.path.exists(initial)
    return looks_like_one and not is_digits and _name_of(initial, math.inf) is None


def loaded(initial: Any) -> Any:
    """`initial` as it is, unless it is a path."""
    if not _is_path(initial):
        return initial
    path = files.as_path("initial", initial)
    if path.suffix.lower() != ".npy":
        return earlier.opened("initial", path)
    try:
        mapped = np.load(path, allow_pickle=False, mmap_mode="r")  # so that its size is known first
    except (OSError, ValueError, EOFError) as error:
        raise InputError("`initial` {} cannot be read: {}.", path, one_line(error)) from None
    check_listed_sites(mapped.size)
    if mapped.ndim and mapped.shape[-1] > limits.MAX_SIZE:
        raise InputError("`initial` has {} sites, and the limit is {:g}.", mapped.shape[-1], limits.MAX_SIZE)
    return np.array(mapped)


def check_listed_sites(sites: int) -> None:
    if sites > limits.MAX_LISTED_SITES:
        text = "`initial` has {:.3g} sites in all, and the limit is {:g}."
        raise InputError(text, sites, limits.MAX_LISTED_SITES)


def _for_each_replica(initial: Any, sweepable: Container[str]) -> xr.DataArray | None:
    """With the dimensions replica and site, after any swept ones. None if all replicas share a start."""
    if not isinstance(initial, xr.DataArray) or not {"site"} < set(initial.dims):
        if not checks.is_several(initial) or not checks.is_several(checks.as_list("initial", initial)[0]):
            return None
        decimals.check_unmasked("initial", initial)
        lengths = {len(row) if checks.is_several(row) else None for row in initial}
        if len(lengths) > 1 or np.ndim(initial) != 2:
            raise InputError("`initial` must have two dimensions at most: the replicas, and then the sites.")
        initial = xr.DataArray(np.asarray(initial), dims=("replica", "site"))
    usual = ("replica", "site", "profile")
    if others := [dim for dim in initial.dims if dim not in usual and dim not in sweepable]:
        raise InputError("`initial` runs along {} too. Select one value of it.", others[0])
    if initial.dtype.kind not in "biuf" or not initial.size:
        raise InputError("`initial` must hold the number of particles on each site.")
    initial = initial.sortby("site") if "site" in initial.indexes else initial
    if "replica" not in initial.dims:
        initial = initial.expand_dims("replica")
    return initial.transpose(..., "replica", "site")


def one_configuration(initial: Any, k: Capacity) -> Named | Digits:
    return _name_of(initial, k) or Digits(_as_digits(initial, k))


def parse_initial(start: Any, initial: Any, process: Misanthrope | Rules, sets_the_ring: bool) -> Initial:
    k = process.k
    if isinstance(initial, xr.Dataset):
        initial = earlier.last_configurations("initial", initial)
    if start is not None and initial is not None:
        raise InputError("Give `start` or `initial`, not both.")
    if checks.is_several(start):
        return Digits(_as_digits(start, k))
    if initial is None:
        return Initial() if start is None else ShockFraction(start)
    initial = list(initial) if isinstance(initial, Iterator) else initial
    sweepable = set(SWEPT)
    if isinstance(process, Rules):
        sweepable = sweepable.difference(MISANTHROPE_OPTIONS).union(process.names)
    table = _for_each_replica(initial, sweepable)
    return one_configuration(initial, k) if table is None else Configurations(table, sets_the_ring)
