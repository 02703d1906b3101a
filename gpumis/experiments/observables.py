"""What a kernel can record, and the observables that make variables of it."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from typing import Any, ClassVar

import numpy as np

from gpumis.common import limits
from gpumis.common.errors import InputError
from gpumis.experiments.schedules import FROZEN, Schedule, Target, Until
from gpumis.experiments.variables import VARIABLES, Variable
from gpumis.model.chain import Chain

Arrays = dict[str, np.ndarray]


class Reading(Enum):
    """What a kernel can record. Each comes as an array [replica, record, ...], or as a pair of them."""

    PASSAGE_TIME = "passage times"  # [replica]
    SHOCK = "the shock"
    SNAPSHOTS = "snapshots"  # [..., site]. Of blocks: all their samples, and then the end of the last.
    CROSSINGS = "crossings"  # [..., watched bond]
    DENSITY = "densities"  # [..., site]
    CURRENT = "the current"
    PAIRS = "correlations"  # [..., site, n] and [..., bond, m, n]
    START = "the start"  # [replica, site] at time 0, and a uniform variate for each replica
    HISTOGRAMS = "histograms of the shock"  # [..., S] and [..., gap]
    OCCUPATIONS = "the distribution of the occupation"  # [..., n]
    HOPS = "the share of the attempts that move a particle"  # [replica]
    FREEZING = "the time of freezing"  # [replica]
    OBSERVED_FREEZING = "that time by the clock of the snapshots in blocks"  # [replica]


Readings = Mapping[Reading, Any]
# These need an engine that makes each attempt.
OF_ATTEMPTS = {Reading.OCCUPATIONS, Reading.HOPS, Reading.FREEZING, Reading.OBSERVED_FREEZING}


@dataclass(frozen=True)
class Observable:
    """Turns what the kernels record into variables of the Dataset."""

    names: ClassVar[tuple[str, ...]]  # of its variables
    needs: ClassVar[tuple[Reading, ...]]

    def variables(self, schedule: Schedule) -> dict[str, Variable]:
        return {name: VARIABLES[name] for name in self.names}

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        """Each variable for some replicas and one page of records. By default, the arrays of one reading."""
        recorded = readings[self.needs[0]]
        return dict(zip(self.names, recorded if isinstance(recorded, tuple) else [recorded], strict=True))

    def labels(self, chain: Chain) -> Arrays:
        """Along each of its dimensions but that of the records. They depend only on L and on k or N."""
        has_sites = any("site" in VARIABLES[name].dims for name in self.names)
        return {"site": site_labels(chain)} if has_sites else {}

    def watched_bonds(self, chain: Chain) -> list[int]:
        """Those whose crossings it needs."""
        return []


@dataclass(frozen=True)
class Measurement:
    schedule: Schedule
    observables: tuple[Observable, ...]


def site_labels(chain: Chain) -> np.ndarray:
    return np.arange(1, chain.sites + 1)


class PassageTime(Observable):
    names = ("fpt",)
    needs = (Reading.PASSAGE_TIME,)


class PassageToFrozen(PassageTime):
    needs = (Reading.FREEZING,)


def until(target: Target, t_max: float) -> Measurement:
    return Measurement(Until(target, t_max), (PassageToFrozen() if target == FROZEN else PassageTime(),))


class FreezingTime(Observable):
    """It is inf for a replica that can still move at the end."""

    names = ("freezing_time",)
    needs = (Reading.FREEZING,)


class ObservedFreezingTime(Observable):
    """The snapshots in blocks have a Poisson clock of their own, by which the last move has another time."""

    names = ("freezing_time_observed",)
    needs = (Reading.OBSERVED_FREEZING,)


class Shock(Observable):
    names = ("shock",)
    needs = (Reading.SHOCK,)


@dataclass(frozen=True)
class Snapshots(Observable):
    names = ("tau",)
    needs = (Reading.SNAPSHOTS,)
    is_listed: bool = False  # in `observe`, which a store notes


@dataclass(frozen=True)
class Crossings(Observable):
    names = ("crossings",)
    needs = (Reading.CROSSINGS,)
    bonds: tuple[int | None, ...]  # None holds the place of one that only other points of the sweep watch

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        counted = readings[Reading.CROSSINGS]
        crossings = np.full((*counted.shape[:2], len(self.bonds)), np.nan)
        crossings[..., [bond is not None for bond in self.bonds]] = counted
        return {"crossings": crossings}

    def labels(self, chain: Chain) -> Arrays:
        return {"bond": np.array(self.watched_bonds(chain))}

    def watched_bonds(self, chain: Chain) -> list[int]:
        return [bond for bond in self.bonds if bond is not None]


class Density(Observable):
    names = ("density",)
    needs = (Reading.DENSITY,)


class Current(Observable):
    names = ("current",)
    needs = (Reading.CURRENT,)


class ShockHistograms(Observable):
    names = ("shock_histogram", "gap_histogram")
    needs = (Reading.HISTOGRAMS,)

    def labels(self, chain: Chain) -> Arrays:
        return {"S": np.arange(1, 2 * chain.L) / 2, "gap": np.arange(1, chain.L + 1)}


def last_bin(chain: Chain) -> int:
    """Of the distribution of the occupation. It holds all larger ones too."""
    most = limits.LAST_BIN_ON_A_RING if chain.is_ring else limits.LAST_BIN_ON_AN_OPEN_CHAIN
    return min(chain.fullest, most)


class OccupationHistogram(Observable):
    names = ("occupation_histogram",)
    needs = (Reading.OCCUPATIONS,)

    def labels(self, chain: Chain) -> Arrays:
        return {"n": np.arange(last_bin(chain) + 1)}


class Hops(Observable):
    """Every run with large sites has it, since their rates may be so far apart that most attempts fail."""

    names = ("hops_per_attempt",)
    needs = (Reading.HOPS,)


class Occupation(Observable):
    names = ("occupation",)
    needs = (Reading.PAIRS,)

    def results(self, chain: Chain, schedule: Schedule, readings: Readings) -> Arrays:
        occupation, _ = readings[Reading.PAIRS]
        return {"occupation": occupation}

    def labels(self, chain: Chain) -> Arrays:
        return {"site": site_labels(chain), "n": np.arange(chain.k + 1)}


class Correlations(Observable):
    names = ("occupation", "pair")
    needs = (Reading.PAIRS,)

    def labels(self, chain: Chain) -> Arrays:
        occupations = np.arange(chain.fullest + 1)
        bonds = np.arange(1, chain.inner_bonds + 1)
        return {"site": site_labels(chain), "bond": bonds, "m": occupations, "n": occupations}


def time_averages(chain: Chain, has_shock: bool, correlations: bool) -> tuple[Observable, ...]:
    observables = [Density(), Current()] if chain.amounts else []
    if has_shock:
        observables.append(ShockHistograms())
    if chain.has_large_sites:
        observables.append(OccupationHistogram())
    if correlations and chain.fullest > limits.LAST_BIN_ON_A_RING:
        text = "`correlations` need a finite `k`, or a `ring` with few particles. Use `observe` two_point."
        raise InputError(text)
    if correlations:
        observables.append(Correlations())
    elif not chain.only_hops or "attach" in chain.parameters():
        # From it follows how often each move of one site is made.
        observables.append(Occupation())
    return tuple(observables)
