"""Product measures of a rate table p[m, n]: where they exist, and their single-site weights.

A zero rate can confine a chain to some occupations, as p11 = 0 confines a thin one to 0 and 1. Each
such *band* of occupations is a misanthrope process of its own, with its own conditions.
"""

import itertools
from collections.abc import Iterator

import numpy as np

Band = tuple[int, int]  # the lowest and the highest occupation


def _close(one: float, other: float, scale: float) -> bool:
    return abs(one - other) <= 1e-9 * scale


def bands(p: np.ndarray) -> Iterator[Band]:
    low = 0
    k = len(p) - 1
    while low < k:
        high = next(n for n in range(low + 1, k + 1) if p[low + 1, n] == 0)
        yield low, high
        low = high


def unbalanced(p: np.ndarray, band: Band) -> str | None:
    """Why the symmetric chain has no detailed balance within this band."""
    low, high = band
    for m, n in itertools.product(range(low, high + 1), repeat=2):
        if p[m, n] and (m == low or n == high):
            return f"p[{m},{n}] must be 0, since no hop undoes it"
    if high == low + 1:
        return None
    # With only one ratio of weights to fix, a band of three may have a middle that cannot hop down.
    for m in range(low + 1 + (high == low + 2), high + 1):
        if not p[m, low]:
            return f"p[{m},{low}] must be positive, since the weights divide by it"
    if high == low + 2:
        return None
    for m, n in itertools.product(range(low + 1, high + 1), range(low, high)):
        forward = p[m, n] * p[low + 1, m - 1] / p[m, low]
        backward = p[n + 1, m - 1] * p[low + 1, n] / p[n + 1, low]
        if not _close(forward, backward, max(forward, backward)):
            return f"p[{m},{n}] w[{m}] w[{n}] must equal p[{n + 1},{m - 1}] w[{m - 1}] w[{n + 1}]"
    return None


def not_gradient(p: np.ndarray, band: Band) -> str | None:
    """Why the mean current across a bond is no difference of a function of one site.

    A product measure needs that unless q = 1 (Cocozza-Thivent, 1985). At q = 1 the closed forms need it.
    """
    low, high = band
    for n, m in itertools.combinations(range(low + 1, high + 1), 2):
        net = p[m, n] - p[n, m]
        steps = (p[m, low] - p[low, m]) - (p[n, low] - p[low, n])
        if not _close(net, steps, max(p[m, low], p[m, n], p[n, low])):
            return f"p[{m},{n}] - p[{n},{m}] = {net:g} must equal p[{m},{low}] - p[{n},{low}] = {steps:g}"
    return None


def spanned(p: np.ndarray, least: float, most: float) -> list[Band]:
    """The bands that hold the densities from `least` to `most`: none, if those are an edge of a band."""
    return [(low, high) for low, high in bands(p) if low < most and least < high]


def broken_condition(p: np.ndarray, least: float, most: float, gradient: bool) -> str | None:
    """The first condition for product measures at these densities that the rates break."""
    if not (inside := spanned(p, least, most)):
        edge = int(least)
        return f"p[{edge},{edge}] must be 0, since no hop undoes it" if p[edge, edge] else None
    faults = [not_gradient(p, (inside[0][0], inside[-1][1]))] if gradient else []
    return next(filter(None, [*faults, *(unbalanced(p, band) for band in inside)]), None)


def _by_fugacity(p: np.ndarray, density: np.ndarray) -> np.ndarray:
    from scipy.optimize.elementwise import find_root
    from scipy.special import softmax

    logs = np.concatenate([[0], np.cumsum(np.log(p[1, :-1]) - np.log(p[1:, 0]))])
    occupations = np.arange(len(p))
    top = len(p) - 1

    def at(log_fugacity: np.ndarray) -> np.ndarray:
        return softmax(logs + log_fugacity[..., None] * occupations, axis=-1)

    inside = (density > 0) & (density < top)
    root = find_root(
        lambda x, rho: (at(x) * occupations).sum(axis=-1) - rho,
        (-1e3, 1e3),
        args=(np.where(inside, density, top / 2),),
    )
    return np.where(inside[..., None], at(np.asarray(root.x)), density[..., None] == occupations)


def _within_band(p: np.ndarray, density: np.ndarray) -> np.ndarray:
    if len(p) == 2:
        return np.stack([1 - density, density], axis=-1)
    if len(p) > 3:
        return _by_fugacity(p, density)
    filling = density * (2 - density)
    single = filling / (1 + np.sqrt((1 - density) ** 2 + 4 * (p[1, 1] / p[2, 0]) * filling))
    return np.maximum(np.stack([(2 - density - single) / 2, single, (density - single) / 2], axis=-1), 0)


def weights(p: np.ndarray, density: np.ndarray) -> np.ndarray:
    """The probabilities of each occupation, along a new last axis. The conditions are taken to hold."""
    if len(p) == 2:
        return _within_band(p, density)
    probabilities = (density[..., None] == np.arange(len(p))).astype(float)
    for low, high in bands(p):
        if (inside := (low < density) & (density < high)).any():
            band = slice(low, high + 1)
            probabilities[inside, band] = _within_band(p[band, band], density[inside] - low)
    return probabilities
