"""The observables that the kernels record directly."""

from typing import Any

import numpy as np

from gpumis.experiments.point import Observable, Point, Reading, Readings
from gpumis.experiments.variables import Variable
from gpumis.physics.chain import Chain

Arrays = dict[str, np.ndarray]
_WITH_A_SHOCK, _WITH_CORRELATIONS = "steady, with a shock", "steady with correlations"


class _AsRecorded(Observable):
    """Its variables are the arrays of one reading."""

    def results(self, point: Point, readings: Readings) -> Arrays:
        recorded = readings[self.needs[0]]
        return dict(zip(self.variables, recorded if isinstance(recorded, tuple) else [recorded], strict=True))


def site_labels(chain: Chain) -> np.ndarray:
    return np.arange(1, chain.sites + 1)


class PassageTime(_AsRecorded):
    needs = (Reading.PASSAGE_TIME,)
    variables = {"fpt": Variable((), "first-passage time", "first_passage")}


class Shock(_AsRecorded):
    needs = (Reading.SHOCK,)
    variables = {"shock": Variable(("time",), "shock position S", "msd or trajectory, with a shock")}


class Snapshots(_AsRecorded):
    needs = (Reading.SNAPSHOTS,)
    variables = {"tau": Variable(("time", "site"), "particles on the site", "trajectory", "int8", -1)}

    def labels(self, chain: Chain) -> Arrays:
        return {"site": site_labels(chain)}


class Crossings(Observable):
    """None, among the `bonds`, holds the place of one that only other points of the sweep watch."""

    needs = (Reading.CROSSINGS,)
    variables = {
        "crossings": Variable(
            ("time", "bond"), "net particles that have crossed the bond", "integrated_current"
        )
    }

    def __init__(self, bonds: tuple[int | None, ...]) -> None:
        self.bonds = bonds

    def results(self, point: Point, readings: Readings) -> Arrays:
        counted = readings[Reading.CROSSINGS]
        crossings = np.full((*counted.shape[:2], len(self.bonds)), np.nan)
        crossings[..., [bond is not None for bond in self.bonds]] = counted
        return {"crossings": crossings}

    def labels(self, chain: Chain) -> Arrays:
        return {"bond": np.array(self.watched_bonds(chain))}

    def watched_bonds(self, chain: Chain) -> list[int]:
        return [bond for bond in self.bonds if bond is not None]

    def settings(self) -> dict[str, Any]:
        return {"bonds": self.bonds}


class Density(_AsRecorded):
    needs = (Reading.DENSITY,)
    variables = {"density": Variable(("block", "site"), "density")}

    def labels(self, chain: Chain) -> Arrays:
        return {"site": site_labels(chain)}


class Current(_AsRecorded):
    needs = (Reading.CURRENT,)
    variables = {"current": Variable(("block",), "current")}


class ShockHistograms(_AsRecorded):
    needs = (Reading.HISTOGRAMS,)
    variables = {
        "shock_histogram": Variable(("block", "S"), "probability of S", _WITH_A_SHOCK),
        "gap_histogram": Variable(("block", "gap"), "probability of S0 - S2", _WITH_A_SHOCK),
    }

    def labels(self, chain: Chain) -> Arrays:
        return {"S": np.arange(1, 2 * chain.L) / 2, "gap": np.arange(1, chain.L + 1)}


class Correlations(_AsRecorded):
    needs = (Reading.PAIRS,)
    variables = {
        "occupation": Variable(("block", "site", "n"), "probability of n particles", _WITH_CORRELATIONS),
        "pair": Variable(
            ("block", "bond", "m", "n"),
            "probability of m and n particles either side of the bond",
            _WITH_CORRELATIONS,
        ),
    }

    def labels(self, chain: Chain) -> Arrays:
        occupations, bonds = np.arange(chain.model.k + 1), np.arange(1, chain.inner_bonds + 1)
        return {"site": site_labels(chain), "bond": bonds, "m": occupations, "n": occupations}

    def settings(self) -> dict[str, Any]:
        return {"correlations": True}
