"""Estimators: functions from Datasets to Datasets, most of them with a `value` and its standard `error`.

They keep the dimensions of a sweep, and warn of censored or unfinished replicas.
"""

from gpumis.analysis.averages import coarse_grained, connected_two_point, correlations, time_average
from gpumis.analysis.crossings import cumulant_rates, cumulants
from gpumis.analysis.fits import inverse_size_fit, power_law, root_log_fit, sliding_exponents
from gpumis.analysis.freezing import survival
from gpumis.analysis.motion import diffusivity, mean_first_passage, msd, tracer_motion, velocity
from gpumis.analysis.moves import move_frequencies, state_currents
from gpumis.analysis.scaling import collapse, excess_amplitude, excess_density, excess_profile, rescalers
from gpumis.analysis.series import autocorrelation, spectrum
from gpumis.analysis.shock import gaussian_fits, mean_gap, shock_position, shock_width

__all__ = [
    "autocorrelation",
    "coarse_grained",
    "collapse",
    "connected_two_point",
    "correlations",
    "cumulant_rates",
    "cumulants",
    "diffusivity",
    "excess_amplitude",
    "excess_density",
    "excess_profile",
    "gaussian_fits",
    "inverse_size_fit",
    "mean_first_passage",
    "mean_gap",
    "move_frequencies",
    "msd",
    "power_law",
    "rescalers",
    "root_log_fit",
    "shock_position",
    "shock_width",
    "sliding_exponents",
    "spectrum",
    "state_currents",
    "survival",
    "time_average",
    "tracer_motion",
    "velocity",
]
