"""One module for each ensemble: what it measures, and the columns and warnings of its summary."""

import xarray as xr

from gpumis.common.errors import InputError
from gpumis.ensembles.current import CURRENT
from gpumis.ensembles.ensemble import Report
from gpumis.ensembles.fpt import FPT
from gpumis.ensembles.msd import MSD
from gpumis.ensembles.steady import STEADY
from gpumis.ensembles.trajectory import TRAJECTORY

ENSEMBLES = {each.name: each for each in (CURRENT, MSD, FPT, STEADY, TRAJECTORY)}


def report_for(ds: xr.Dataset) -> Report:
    if (name := ds.attrs.get("ensemble")) is not None:
        if name not in ENSEMBLES:
            raise InputError("The ensemble {!r:.40} is unknown to this release of gpumis.", name)
        return ENSEMBLES[name].report
    marked = [each.report for each in ENSEMBLES.values() if set(each.report.marks) & set(ds)]
    if not marked:
        raise InputError("This Dataset has no data from a gpumis ensemble.")
    return marked[-1]  # a trajectory has the shock of msd too
