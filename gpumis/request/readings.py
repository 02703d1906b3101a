"""Where a list of rates may have been meant otherwise than it is read."""

from collections.abc import Sequence

from gpumis.common.errors import InputError, message, warn
from gpumis.model.chain import Chain
from gpumis.model.hop_chain import HopChain
from gpumis.request.profiles import Listed, naming

_NAMING_A_MODEL = {"model", "k", "rates", "zero_range", "rules", "p21", "p11", "footprint", "boundary"}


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


def check_reading(profiles: Listed, named: frozenset[str], chains: Sequence[Chain]) -> None:
    """`named` are the options that the user gave, and `chains` those of the sweep."""
    warn(_closed_bonds(profiles, chains))
    if "L" not in named and "after" not in named:
        warn(_scaled_entry(profiles, chains))
    if profiles.by_site and any(chain.has_leftward_hops for chain in chains):
        warn(message("A leftward hop takes the factor in `site_rates` of the site at which it arrives."))
    says_which_model = "after" in named or not named.isdisjoint(_NAMING_A_MODEL)
    is_by_occupation = isinstance(chains[0].parameters().get("alpha"), tuple)
    if not says_which_model and not is_by_occupation and (profiles.by_site or "alpha" in named):
        text = "k is 2 by default, so a site holds two particles. For the TASEP give `k` 1, or else `k` 2."
        warn(message(text))
