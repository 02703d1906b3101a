"""Where a chain may have been meant otherwise than it is read."""

import math
from collections.abc import Sequence

import numpy as np

from gpumis.common.errors import InputError, message, warn
from gpumis.model.chain import Chain, rounded
from gpumis.model.hop_chain import HopChain
from gpumis.request.profiles import Listed, naming
from gpumis.request.settings import Settings

_NAMING_A_MODEL = {"model", "k", "rates", "zero_range", "rules", "p21", "p11", "footprint", "boundary"}
_SAME_DENSITY = 1e-4  # relatively, as when 1/3 is typed with a few digits


def _scaled_entry(profiles: Listed, chains: Sequence[Chain]) -> str | None:
    """Most files have a rate for each site, and their owners take the entry rate to be the one they gave."""
    for chain in chains:
        if not isinstance(chain, HopChain) or chain.is_ring:
            continue
        if chain.bond_rates is None or len(chain.bond_rates) != chain.L:
            continue
        factor = chain.bond_rates.values[0]
        if factor == 1:
            continue
        entry = chain.boundary.alpha[0]
        advice = message("use `site_rates`.")
        if len(set(map(len, profiles.listed))) == 1:  # or no one L would fit them all
            both = "give `L` {}, or use `site_rates`. To keep this reading without the warning, give `L` {}."
            advice = message(both, chain.L + 1, chain.L)
        text = (
            "The first number of `bond_rates` multiplies the entry, so particles enter an empty site at rate "
            "{:.6g}, not {:.6g}. If each number is the rate at which a site is left, {}"
        )
        return message(text, factor * entry, entry, advice)
    return None


def _closed_bonds(profiles: Listed, chains: Sequence[Chain]) -> str | None:
    """Long particles cannot run with one in the bulk, so that is refused."""
    closed = [index for index, zeros in enumerate(profiles.zeros) if zeros]
    per_profile = len(chains) // len(profiles.listed)
    for index in closed:
        for chain in chains[index * per_profile : (index + 1) * per_profile]:
            first_bond = 0 if len(profiles.listed[index]) == chain.L else 1
            zeros = profiles.zeros[index]
            inside = [where for at, where in zeros.items() if 0 < first_bond + at < chain.L - 1]
            if inside and chain.has_long_particles:
                text = "`footprint` needs a nonzero rate at every bond in the bulk, and `{}` has 0 at {}."
                with naming(profiles.names[index] if profiles.names else None):
                    raise InputError(text, profiles.option, inside[0].rstrip(","))
    if not closed:
        return None
    where = next(iter(profiles.zeros[closed[0]].values())).rstrip(",")
    if profiles.names:
        where += f", in the profile {profiles.names[closed[0]]!s:.40}"
    if len(closed) > 1:
        where += f", and in {len(closed) - 1} more"
    text = "`{}` has a rate of 0 at {}. No particle crosses that bond, so the current dies out."
    return message(text, profiles.option, where)


def _default_capacity(settings: Settings, chain: Chain) -> str | None:
    """End rates, attachment and genes are most often meant for simple exclusion. A shock needs k = 2."""
    named = settings.named
    if "after" in named or not named.isdisjoint(_NAMING_A_MODEL) or settings.defaults.shock is not None:
        return None
    is_by_occupation = any(isinstance(chain.parameters().get(name), tuple) for name in ("alpha", "beta"))
    if is_by_occupation or named.isdisjoint({"alpha", "beta", "attach", "detach", "site_rates"}):
        return None
    return message(
        "k is 2 by default, so a site holds two particles. For the TASEP give `k` 1, or else `k` 2."
    )


def _rounded_ring(chains: Sequence[Chain]) -> str | None:
    """The Dataset keeps the `ring` that was asked for, and a reader takes that for the density."""
    for chain in chains:
        for share in np.ravel(chain.parameters().get("ring", ())).tolist():
            count = rounded(share * chain.L)
            if not math.isclose(count, share * chain.L, rel_tol=_SAME_DENSITY):
                text = "`ring` is rounded to whole particles: {:g} on {} sites becomes {}, or {:.4g} a site."
                return message(text, share, chain.L, count, count / chain.L)
    return None


def check_reading(settings: Settings, chains: Sequence[Chain]) -> None:
    """`chains` are those of the sweep."""
    profiles = settings.chains.profiles
    if isinstance(profiles, Listed):
        warn(_closed_bonds(profiles, chains))
        if settings.named.isdisjoint({"L", "after"}):
            warn(_scaled_entry(profiles, chains))
        if profiles.by_site and any(chain.has_leftward_hops for chain in chains):
            warn(message("A leftward hop takes the factor in `site_rates` of the site at which it arrives."))
    warn(_default_capacity(settings, chains[0]))
    if "ring" in settings.named:
        warn(_rounded_ring(chains))
