"""The frame of a figure."""

from collections.abc import Mapping

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Data = Mapping[str, xr.Dataset]


def panels(figure: Figure, count: int) -> list[Axes]:
    columns = 3 if count == 6 else 2
    figure.set_size_inches(4.9 * columns, 3.9 * count / columns)
    axes = list(figure.subplots(count // columns, columns, squeeze=False).flat)
    for letter, ax in zip("abcdef", axes, strict=False):
        ax.set_title(f"({letter})", loc="left", fontsize="medium")
    return axes


def inset(ax: Axes, left: float, bottom: float, width: float = 0.34, height: float = 0.3) -> Axes:
    small = ax.inset_axes((left, bottom, width, height))
    small.tick_params(which="both", labelsize=7, pad=1)
    for axis in (small.xaxis, small.yaxis):
        axis.label.set_fontsize(8)
        axis.labelpad = 0
    return small


def sizes(ds: xr.Dataset) -> np.ndarray:
    return ds["L"].to_numpy()
