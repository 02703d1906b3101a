"""Small runs that between them give every estimate with an error. Each was fixed before it was run.

Add a case for a new estimate. Never change one because of its result.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gpumis import Misanthrope, analysis

Estimator = Callable[[xr.Dataset], xr.Dataset]


class Case(NamedTuple):
    ensemble: str
    options: dict[str, Any]
    estimators: dict[str, Estimator]  # beside the summary, which every case has


def _plain(*names: str) -> dict[str, Estimator]:
    return {name: getattr(analysis, name) for name in names}


def _averages(*names: str, **keywords: Any) -> dict[str, Estimator]:
    label = ", ".join(["time_average of {}", *keywords])
    return {label.format(name): partial(analysis.time_average, name=name, **keywords) for name in names}


def _fit(fit: Estimator, estimator: Estimator, **keywords: Any) -> Estimator:
    return lambda ds: fit(estimator(ds), **keywords)


def _first_site(tau: np.ndarray) -> np.ndarray:
    return tau[..., 0]


def _rescalers(ds: xr.Dataset) -> xr.Dataset:
    """The height is to be exact, so it is the mean of all the runs."""
    height = analysis.excess_amplitude(analysis.excess_density(ds), 0.5)["value"].mean()
    return analysis.rescalers(ds, 0.5, float(height))


_SECOND_CLASS = {
    "rules": {"10:01": 1, "20:02": 1, "12:21": 1},
    "left": {"0:1": 0.3, "0:2": 0.3, "2:1": 0.3},
    "right": {"1:0": 0.5, "2:0": 0.3},
}
_CONTACT = {"rules": {"10:11": 1.5, "01:11": 1.5, "1:0": 1}, "ring": 1, "L": 6}
_ANNIHILATION = {"rules": {"10:01": 1, "01:10": 1, "11:00": 2}, "ring": 1}
_LANGMUIR = {"k": 1, "L": 41, "alpha": 0.2, "attach": 0.0075, "detach": 0.0075}
_TASEP = {"k": 1, "L": 6, "alpha": 0.6, "beta": 0.7}
_PARTICLES = partial(analysis.time_average, name="particles")

CASES = {
    "shock": Case(
        "steady",
        {"L": [8, 12, 16], "rho0": 1.7, "t_max": 1e4, "replicas": 4},
        {
            **_averages("density", "current"),
            **_plain("shock_position", "shock_width", "mean_gap", "gaussian_fits"),
            "power_law": _fit(analysis.power_law, analysis.shock_width),
            "power_law, weighted": _fit(analysis.power_law, analysis.shock_width, weighted=True),
            "sliding_exponents": _fit(analysis.sliding_exponents, analysis.shock_width),
            "inverse_size_fit": _fit(analysis.inverse_size_fit, analysis.shock_position),
        },
    ),
    "symmetric": Case(
        "steady",
        {"model": Misanthrope(q=1), "L": [8, 12, 16], "rho0": 1.8, "rhoL": 0.5, "t_max": 4e3, "replicas": 16},
        {
            **_plain("excess_profile", "excess_density"),
            "excess_amplitude": _fit(analysis.excess_amplitude, analysis.excess_density, d=0.5),
            "root_log_fit": _fit(analysis.root_log_fit, analysis.excess_density),
            "collapse": partial(analysis.collapse, d=0.5, c=0.3),
        },
    ),
    "kink": Case(
        "steady",
        {"model": Misanthrope(p10=4, q=1), "L": [8, 16, 32], "rho0": 1.8, "t_max": 3e3, "replicas": 16},
        {
            "root_log_fit, free_scale": _fit(analysis.root_log_fit, analysis.excess_density, free_scale=True),
            "rescalers": _rescalers,
        },
    ),
    "wall": Case("steady", {**_LANGMUIR, "beta": [0.3, 0.45], "t_max": 2e3, "replicas": 16}, {}),
    "wall, 2 replicas": Case("steady", {**_LANGMUIR, "beta": [0.3, 0.45], "t_max": 1e4, "replicas": 2}, {}),
    "second class": Case(
        "steady",
        {**_SECOND_CLASS, "L": 5, "amounts": "0:1:1", "correlations": True, "t_max": 4e3, "replicas": 4},
        _averages("occupation") | _plain("correlations", "move_frequencies", "state_currents"),
    ),
    "observed": Case(
        "steady",
        {
            **_TASEP,
            "observe": ["two_point", "particles", {"first_site": _first_site}],
            "t_max": 1e3,
            "replicas": 4,
        },
        _plain("connected_two_point"),
    ),
    "bundles": Case("steady", {**_TASEP, "copies": 512, "t_max": 1e3, "replicas": 2}, {}),
    "disorder": Case(
        "steady",
        {"k": 1, "L": 8, "ring": 0.5, "disorder": "binary:0.5:0.3", "profiles": 10, "t_max": 1e3},
        _averages("current", over="profile"),
    ),
    "too short": Case(
        "steady", {"k": 1, "L": 51, "alpha": 0.2, "beta": 0.2, "t_max": 300, "replicas": 1}, {}
    ),
    "survivors": Case(
        "steady",
        {**_CONTACT, "burn_in": 2, "t_max": 18, "blocks": 4, "replicas": 100},
        _averages("occupation", survivors=True) | _plain("survival"),
    ),
    "survivors, 8 replicas": Case(
        "steady",
        {**_CONTACT, "rules": {"10:11": 3, "01:11": 3, "1:0": 1}, "L": 8, "t_max": 300, "replicas": 8},
        _averages("occupation", survivors=True) | _plain("survival"),
    ),
    "survivors in time": Case(
        "trajectory",
        {**_CONTACT, "observe": ["particles", "tau"], "times": [2, 5, 10, 20], "replicas": 100},
        {
            **_averages("particles", survivors=True),
            **_plain("survival"),
            "power_law of survival": _fit(analysis.power_law, analysis.survival),
        },
    ),
    "lifetime": Case(
        "fpt",
        {**_CONTACT, "target": "frozen", "replicas": 100},
        _plain("mean_first_passage") | {"survival": partial(analysis.survival, times=[5, 10, 20])},
    ),
    "annihilation": Case(
        "trajectory",
        {**_ANNIHILATION, "L": 100, "observe": "particles", "times": np.geomspace(1, 30, 16), "replicas": 20},
        {
            "power_law along time": _fit(analysis.power_law, _PARTICLES),
            "power_law along time, weighted": _fit(analysis.power_law, _PARTICLES, weighted=True),
        },
    ),
    "first passage": Case(
        "fpt", {"L": [8, 12, 16], "rho0": 1.6, "target": 0.4, "replicas": 50}, _plain("mean_first_passage")
    ),
    "diffusion": Case(
        "msd",
        {"L": 100, "rho0": 1.3, "t_max": 100, "samples": 11, "replicas": 50},
        {
            **_plain("msd", "diffusivity", "velocity"),
            "power_law along time": _fit(analysis.power_law, analysis.msd),
        },
    ),
    "tracer": Case(
        "trajectory",
        {"k": 1, "L": 10, "ring": 0.5, "observe": "tracer", "t_max": 100, "samples": 5, "replicas": 50},
        _plain("tracer_motion", "msd"),
    ),
    "snapshots": Case(
        "trajectory",
        {"L": 6, "rho0": 1.6, "observe": ["tau", "two_point"], "times": [20], "replicas": 50},
        _plain("connected_two_point"),
    ),
    "series": Case(
        "trajectory",
        {**_TASEP, "observe": "particles", "times": np.arange(50, 82), "replicas": 16},
        {
            name: partial(getattr(analysis, name), name="particles")
            for name in ("autocorrelation", "spectrum")
        },
    ),
    "step": Case("current", {"k": 1, "L": 61, "times": [8, 16], "replicas": 200}, _plain("cumulants")),
    "long times": Case(
        "current",
        {**_TASEP, "burn_in": 100, "t_max": 1e3, "samples": 101, "replicas": 32},
        _plain("cumulant_rates"),
    ),
}
_FAINT_WALL = {"L": 201, "beta": 0.45, "attach": 0.0015, "detach": 0.0015, "t_max": 5e3}


def _changed(name: str, **options: Any) -> Case:
    return CASES[name]._replace(options=CASES[name].options | options)


# Where an error is hardest to find.
CASES |= {
    "faint wall": _changed("wall", **_FAINT_WALL),
    "few survivors": _changed("survivors in time", times=[20, 30, 40, 50]),
    "step, 20 replicas": _changed("step", replicas=20),
    "long times, 4 replicas": _changed("long times", replicas=4),
    "series, 4 replicas": _changed("series", replicas=4),
    "tracer, 8 replicas": _changed("tracer", replicas=8),
}
