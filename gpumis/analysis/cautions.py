"""Every sign that a run's result may not mean what it seems to."""

import xarray as xr

from gpumis.analysis import crossings, independence, motion, shock_cautions
from gpumis.analysis.notes import gather
from gpumis.analysis.samples import relaxation_cautions, samples_of, unfinished_caution
from gpumis.variables import VARIABLES


def cautions(ds: xr.Dataset, read_data: bool = True) -> list[str]:
    """For a whole ensemble, as a run returns it. Without `read_data`, only what its labels tell."""
    found, ensemble = [unfinished_caution(ds)], ds.attrs["ensemble"]
    found += independence.cautions(samples_of(ds, next(name for name in VARIABLES if name in ds)))
    if ensemble == "fpt":
        found += [motion.censored_caution(ds) if read_data else None, *gather(ds, shock_cautions.passage)]
    elif ensemble == "msd":
        found += motion.diffusion_cautions(ds) if read_data else gather(ds, shock_cautions.no_front)
    elif ensemble == "steady":
        found += relaxation_cautions(ds)
    elif ensemble == "current":
        found += gather(ds, crossings.ends_felt)
    return [caution for caution in found if caution]
