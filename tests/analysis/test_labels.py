"""Analysis and plots read a Dataset by its labels, whatever xarray has done to it."""

from functools import cache, partial

import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure
from support import JOIN

import gpumis
from gpumis import InputError, Misanthrope, analysis, plots

RUNS = {
    "fpt": (gpumis.first_passage, {"rho0": 1.6, "target": 0.4}),
    "msd": (gpumis.msd, {"rho0": 1.3, "rhoL": 0.7, "t_max": 10, "samples": 6}),
    "steady": (
        gpumis.steady,
        {
            "rho0": 2,
            "rhoL": 0,
            "q": 1,
            "t_max": 4000,
            "blocks": 2,
            "correlations": True,
            "observe": "two_point",
        },
    ),
    "trajectory": (
        gpumis.trajectory,
        {"rho0": 1.6, "start": 0.5, "t_max": 5, "samples": 3, "observe": ["tau", "tracer"]},
    ),
    "current": (gpumis.integrated_current, {"bond": [3, 4], "t_max": 9, "samples": 3}),
    "draining": (
        gpumis.trajectory,
        {"alpha": 0, "beta": 1, "initial": "flat:0.5", "t_max": 9, "samples": 4, "engine": "sequential"},
    ),
}
SIZES, RATES = [8, 12, 16], [3, 9]


@cache
def run(ensemble, L=tuple(SIZES), p10=tuple(RATES)):
    call, options = RUNS[ensemble]
    return call(L=L, p10=p10, replicas=4, seed=1, **options)


def of_means(fit):
    return lambda ds: fit(analysis.mean_first_passage(ds))


ESTIMATORS = {
    "mean_first_passage": ("fpt", analysis.mean_first_passage),
    **{
        name: ("fpt", of_means(getattr(analysis, name)))
        for name in ("power_law", "sliding_exponents", "root_log_fit", "inverse_size_fit")
    },
    **{name: ("msd", getattr(analysis, name)) for name in ("msd", "diffusivity", "velocity")},
    **{
        name: ("steady", getattr(analysis, name))
        for name in (
            *("time_average", "correlations", "shock_position", "shock_width", "gaussian_fits"),
            *("mean_gap", "excess_profile", "excess_density", "move_frequencies", "state_currents"),
            "connected_two_point",
        )
    },
    "excess_amplitude": ("steady", lambda ds: analysis.excess_amplitude(analysis.excess_density(ds), 0.4)),
    "collapse": ("steady", partial(analysis.collapse, d=0.4, c=0.3)),
    "rescalers": ("steady", partial(analysis.rescalers, d=0.4, c=0.3)),
    "cumulants": ("current", analysis.cumulants),
    "cumulant_rates": ("current", analysis.cumulant_rates),
    **{name: ("msd", getattr(analysis, name)) for name in ("autocorrelation", "spectrum")},
    "survival": ("draining", analysis.survival),
    "tracer_motion": ("trajectory", analysis.tracer_motion),
    "coarse_grained": ("trajectory", lambda ds: analysis.coarse_grained(ds, 1).to_dataset()),
}
PLOTS = {
    **dict.fromkeys(("first_passage", "survival", "overview"), "fpt"),
    **dict.fromkeys(("msd", "shock_paths"), "msd"),
    **dict.fromkeys(
        ("density_profile", "current", "correlations", "shock_distribution", "gap_distribution"), "steady"
    ),
    **dict.fromkeys(("occupations", "state_currents"), "steady"),
    **dict.fromkeys(("kymograph", "tracer"), "trajectory"),
    **dict.fromkeys(("cumulants", "current_distribution"), "current"),
}


def shuffled(ds, random):
    return ds.isel({dim: random.permutation(ds.sizes[dim]) for dim in ds.dims if dim not in ("L", "p10")})


def through_netcdf(ds, random):
    return xr.load_dataset(bytes(ds.to_netcdf(engine="scipy")))


def joined(dim, values):
    def join(ds, random):
        name = "draining" if "freezing_time" in ds else ds.attrs["ensemble"]
        parts = [run(name, **{dim: value}) for value in values]
        return xr.concat(parts, dim, **JOIN)

    return join


# Each leaves the data whole, so each must leave the answer as it is.
KEEPING = {
    "isel": shuffled,
    "sortby": lambda ds, _: ds.sortby([dim for dim in ds.dims if dim not in ("L", "p10")], ascending=False),
    "transpose": lambda ds, random: ds.transpose(*random.permutation(list(ds.dims)).tolist()),
    "where": lambda ds, _: ds.where(ds.replica >= 0),
    "concat along p10": joined("p10", RATES),
    "concat along L": joined("L", SIZES),
    "concat along replica": lambda ds, _: xr.concat(
        [ds.isel(replica=[2, 3]), ds.isel(replica=[0, 1])], "replica", **JOIN
    ),
    "netCDF": through_netcdf,
    "variables": lambda ds, _: ds[[name for name in ds if name != "done"]],
    "no attributes": lambda ds, _: ds.drop_attrs(),
}
# Each leaves p10 = 9 alone, so each must give the answer of a run of that alone.
SELECTING = {
    "sel": lambda ds, _: ds.sel(p10=9),
    "squeeze": lambda ds, _: ds.isel(p10=[1]).squeeze("p10"),
    "where, dropping": lambda ds, _: ds.where(ds.p10 > 5, drop=True).squeeze("p10"),
    "sel after concat": lambda ds, random: joined("p10", RATES)(ds, random).sortby("p10").isel(p10=-1),
}
OPERATIONS = KEEPING | SELECTING


@cache
def operated(operation, ensemble):
    """The handled Dataset, and a fresh one that holds the same."""
    handled = OPERATIONS[operation](run(ensemble), np.random.default_rng(list(operation.encode())))
    return handled, run(ensemble) if operation in KEEPING else run(ensemble, p10=9)


def test_every_public_function_is_covered():
    assert set(ESTIMATORS) == set(analysis.__all__)
    assert {*PLOTS, "fundamental_diagram", "phase_diagram", "phase_map", "occupation_distribution"} == set(
        plots.__all__
    )


@cache
def answer(name, whole):
    ensemble, estimator = ESTIMATORS[name]
    return estimator(run(ensemble) if whole else run(ensemble, p10=9))


@pytest.mark.xdist_group("estimates")
@pytest.mark.parametrize("operation", OPERATIONS)
def test_estimates(operation):
    for name, (ensemble, estimator) in ESTIMATORS.items():
        found, expected = estimator(operated(operation, ensemble)[0]), answer(name, operation in KEEPING)
        for variable, wanted in expected.items():
            values = found[variable].sel({dim: wanted[dim].to_numpy() for dim in wanted.dims})
            values = values.broadcast_like(wanted).transpose(*wanted.dims, ...)
            np.testing.assert_allclose(values, wanted, rtol=1e-7, atol=1e-10, err_msg=f"{name}: {variable}")


def drawn(name, ds):
    """The finite points of every line and mesh, in an order of their own."""
    ds = ds.sel(L=[8, 16])  # since each point takes long to draw
    axes = plots.overview(ds).axes if name == "overview" else [getattr(plots, name)(ds, Figure().subplots())]
    parts = [line.get_xydata() for ax in axes for line in ax.lines]
    parts = [np.sort(part[np.isfinite(part).all(axis=1)], axis=0).ravel() for part in parts]
    if name == "kymograph":
        parts.append(axes[0].collections[0].get_array().ravel())
    return np.concatenate(parts)


@cache
def picture(name, whole):
    return drawn(name, run(PLOTS[name]) if whole else run(PLOTS[name], p10=9))


# Plots are slow, and the operations that are left out have twins among the others.
@pytest.mark.xdist_group("pictures")
@pytest.mark.parametrize(
    "operation", sorted(set(OPERATIONS) - {"sortby", "netCDF", "squeeze", "sel after concat"})
)
def test_pictures(operation):
    for name, ensemble in PLOTS.items():
        found, expected = drawn(name, operated(operation, ensemble)[0]), picture(name, operation in KEEPING)
        assert expected.size
        np.testing.assert_allclose(found, expected, rtol=1e-7, atol=1e-10, err_msg=name)


@pytest.mark.parametrize("dropped", ["L", "p10", "q", "rho0"])
def test_a_dropped_coordinate_is_named_or_not_needed(dropped):
    for name, (ensemble, estimator) in ESTIMATORS.items():
        one = run(ensemble).sel(p10=9) if dropped != "L" else run(ensemble).sel(p10=9, L=12)
        try:
            found = estimator(one.drop_vars(dropped, errors="ignore"))  # a chain that drains has no rho0
        except InputError as error:
            found = str(error)
        if isinstance(found, str):
            assert dropped in found, name
        else:
            xr.testing.assert_allclose(found.reset_coords(drop=True), estimator(one).reset_coords(drop=True))


def test_joined_symmetric_runs():
    a, b = (gpumis.steady(Misanthrope(p10=p, q=1), L=20, rho0=2, rhoL=0, t_max=2e4, seed=1) for p in (3, 9))
    both = xr.concat([a, b], "p10", **JOIN)
    assert analysis.excess_density(both).value[1] == pytest.approx(0.231, abs=5e-4)
    assert len(plots.density_profile(both, Figure().subplots()).containers) == 2
    with pytest.raises(InputError, match=r"x\* is not among these sites"):
        analysis.excess_density(a.isel(site=slice(10, None)))
    with pytest.raises(InputError, match="does not sum to 1"):
        analysis.shock_width(a.sel(S=slice(5, None)))
    with pytest.raises(InputError, match="p10 varies along replica"):
        analysis.time_average(xr.concat([a, b], "replica", **JOIN))


def test_padding_stays_out_of_a_plain_mean(tmp_path):
    options = {"rho0": 1.6, "t_max": 1, "samples": 11, "seed": 1}
    padded = gpumis.trajectory(L=[10, 40], **options, out=tmp_path / "run.zarr")
    expected = gpumis.trajectory(L=10, **options).tau.mean().item()
    for ds in (padded, xr.open_zarr(tmp_path / "run.zarr")):
        assert float(ds.tau.sel(L=10).mean()) == pytest.approx(expected, rel=1e-6)


def test_first_passage_of_what_is_left():
    f = run("fpt").sel(p10=3)
    late = f.where(f.fpt > 1)
    np.testing.assert_allclose(analysis.mean_first_passage(late).value, late.fpt.mean("replica"))
    parts = [gpumis.first_passage(L=L, rho0=1.6, replicas=L // 2, seed=1) for L in (8, 16)]
    means = analysis.mean_first_passage(xr.concat(parts, "L", **JOIN))
    np.testing.assert_allclose(means.value, [part.fpt.mean() for part in parts])
    assert analysis.mean_first_passage(f.sel(L=16, drop=True)).value == f.fpt.sel(L=16).mean()
    assert analysis.power_law(analysis.mean_first_passage(f), (10, None)).fit_min == 12


def test_a_map_follows_its_labels():
    ds = gpumis.steady(Misanthrope(k=1), L=10, alpha=[0.1, 0.3, 0.7], beta=[0.2, 0.8], t_max=1e3, seed=1)
    joined = xr.concat([ds.sel(alpha=alpha) for alpha in (0.7, 0.1, 0.3)], "alpha", **JOIN)
    for handled in (ds, joined, ds.transpose(..., "alpha"), ds[["current"]], through_netcdf(ds, None)):
        ax = plots.phase_map(handled, Figure().subplots(), "current")
        np.testing.assert_allclose(ax.collections[0].get_array(), ds.current.mean(["replica", "block"]).T)
        assert len(ax.collections) == 4  # the mesh, and the outline of each phase
    with pytest.raises(InputError, match="coordinate alpha"):
        plots.current(ds.sel(alpha=0.1, drop=True), Figure().subplots())
