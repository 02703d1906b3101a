"""Plots of the integrated current."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gpumis import analysis
from gpumis.analysis.crossings import start_of
from gpumis.analysis.points import along, known_chain, on_datasets
from gpumis.analysis.samples import finished
from gpumis.estimates import is_tracy_widom
from gpumis.plots import style
from gpumis.plots.series import Style, series
from gpumis.theory import exclusion

_BOND = "bond x"  # which no rate can be called
_DASHES = ("-", "--", "-.", ":")
_TRACY_WIDOM = "theory: Tracy-Widom"


def _by_bond(ds: xr.Dataset, ax: Axes, label: str | None, color: Any) -> Iterator[tuple[xr.Dataset, Style]]:
    """Each bond of each point, with the times at which it has data."""
    if isinstance(ds, xr.Dataset) and "crossings" in ds:
        ds = along(along(ds, "bond"), "time")
        # As a dimension that is no variable's own, it gets a look for each of its values.
        ds = ds.rename(bond=_BOND) if ds.sizes["bond"] > 1 else ds.isel(bond=0)
    for part, look in series(ds, "crossings", ax, label, color):
        part = part.rename({_BOND: "bond"}) if _BOND in part.coords else part
        has_data = part["crossings"].notnull().any(set(part.dims) & {"replica"})
        yield part.isel(time=has_data.compute()), look


def _is_tracy_widom(part: xr.Dataset) -> bool:
    chain = known_chain(part)
    last = float(part["time"].max())
    return chain is not None and is_tracy_widom(chain, start_of(part), int(part["bond"]), last)


@on_datasets
def cumulants(ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None) -> Axes:
    """How the size of each of the first four cumulants grows, where it is more than twice its error."""
    ax = style.axes(ax)
    curves = list(_by_bond(ds, ax, label, color))
    is_alone = len(curves) == 1 and color is None and not ax.lines  # so the colours are free
    for part, look in curves:
        estimated = analysis.cumulants(part.isel(time=part["time"] > 0))
        size = abs(estimated["value"]).where(abs(estimated["value"]) > 2 * estimated["error"].fillna(0))
        time = estimated["time"]
        for order, dashes in enumerate(_DASHES, 1):
            value = size.sel(order=order)
            if is_alone and value.isnull().all():  # so that the legend lists only what is drawn
                continue
            error = estimated["error"].sel(order=order)
            name = rf"$|\kappa_{order}|$"
            if is_alone:
                line: Style = {"color": style.MUTED[order - 1], "label": f"{look['label']}: {name}"}
            else:
                line = {"color": look["color"], "ls": dashes, "label": look["label"] if order == 1 else "_"}
                ax.plot([], [], color="grey", linestyle=dashes, label=name)
            ax.plot(time, value, marker=look["marker"] if len(time) <= 30 else "", markersize=3, **line)
            ax.fill_between(time, value - error, value + error, color=line["color"], alpha=0.25, linewidth=0)
        if _is_tracy_widom(part) and (chain := known_chain(part)) is not None:
            scale = (1 - chain.q) * chain.slowest_hop * time
            variance = exclusion.TRACY_WIDOM_VARIANCE * (scale / 16) ** (2 / 3)
            ax.plot(time, variance, label=r"theory: $\kappa_2 \propto t^{2/3}$", **style.THEORY)
    if not any(np.isfinite(line.get_ydata()).any() for line in ax.lines):
        ax.set_title("No cumulant differs from 0 at these times", fontsize="medium")
    style.logarithmic(ax)
    return style.finish(ax, "$t$", "cumulants of the crossings $N$, where above two errors")


@on_datasets
def current_distribution(
    ds: xr.Dataset, ax: Axes | None = None, *, label: str | None = None, color: Any = None
) -> Axes:
    """The crossings at the last time, scaled to mean 0 and variance 1, beside a Gaussian.

    From a step of simple exclusion, it also shows the Tracy-Widom law that they tend to.
    """
    ax = style.axes(ax)
    x = np.linspace(-4.5, 4.5, 91)
    for part, look in _by_bond(ds, ax, label, color):
        counts = finished(part.isel(time=-1), "crossings").dropna("replica").to_numpy()
        if not (spread := counts.std()):
            ax.set_title(f"Every replica has {counts[0]:g} crossings", fontsize="medium")
            continue
        width = max(round(spread / 4), 1)  # whole numbers of crossings, so that no bin has one more
        bins, hits = np.unique((counts - counts.min()) // width, return_counts=True)
        centres = counts.min() + bins * width + (width - 1) / 2
        histogram = xr.Dataset({"value": ("x", hits), "error": ("x", np.sqrt(hits))})
        estimated = histogram * spread / (width * len(counts))
        style.points(ax, (centres - counts.mean()) / spread, estimated, look)
        if _is_tracy_widom(part) and _TRACY_WIDOM not in ax.get_legend_handles_labels()[1]:
            deviation = exclusion.TRACY_WIDOM_VARIANCE**0.5
            law = deviation * exclusion.tracy_widom_density(exclusion.TRACY_WIDOM_MEAN - deviation * x)
            ax.plot(x, np.where(law > 1e-5, law, np.nan), label=_TRACY_WIDOM, **style.THEORY)
    ax.plot(x, np.exp(-(x**2) / 2) / np.sqrt(2 * np.pi), label="Gaussian", color="silver", zorder=1)
    style.logarithmic(ax, "y")
    ax.set_ylim(bottom=1e-4, top=1)
    return style.finish(ax, r"$(N - \langle N \rangle) / \sigma$", "probability density")
