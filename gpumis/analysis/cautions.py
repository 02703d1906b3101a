"""Every sign that a run's result may not mean what it seems to."""

import xarray as xr

from gpumis.analysis import crossings, motion, shock_cautions, stationarity
from gpumis.analysis.notes import gather
from gpumis.analysis.samples import unfinished_caution


def cautions(ds: xr.Dataset, read_data: bool = True) -> list[str]:
    """For a whole ensemble, as a run returns it. Without `read_data`, only what its labels tell."""
    found, ensemble = [unfinished_caution(ds)], ds.attrs["ensemble"]
    if ensemble == "fpt":
        found += [motion.censored_caution(ds) if read_data else None, *gather(ds, shock_cautions.passage)]
    elif ensemble == "msd":
        found += motion.diffusion_cautions(ds) if read_data else gather(ds, shock_cautions.no_front)
    elif ensemble == "steady":
        found += gather(ds, stationarity.by_both if read_data else stationarity.by_physics)
    elif ensemble == "current":
        found += gather(ds["crossings"], crossings.ends_felt)
    return [caution for caution in found if caution]
