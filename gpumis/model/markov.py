"""Long times and first passage for any Markov chain, given its rates `generator[from, to]`."""

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg


def closed_classes(generator: sparse.csr_array) -> list[np.ndarray]:
    _, labels = csgraph.connected_components(generator, connection="strong")
    source, result = generator.nonzero()
    leaky = labels[source[labels[source] != labels[result]]]
    return [np.flatnonzero(labels == label) for label in np.setdiff1d(labels, leaky)]


def _time_spent(generator: sparse.csr_array, states: np.ndarray, entering: np.ndarray) -> np.ndarray:
    """The mean time in each of `states` before leaving them for good."""
    if not len(states):
        return entering
    within = sparse.csc_array(-generator[states][:, states].T)
    return linalg.splu(within, permc_spec="MMD_AT_PLUS_A").solve(entering)


def stationary(
    generator: sparse.csr_array, classes: list[np.ndarray], initial: np.ndarray | None
) -> np.ndarray:
    """`initial` shares the probability between the closed `classes`. One class needs none."""
    count = generator.shape[0]
    arriving = np.ones(count)
    if initial is not None:
        passing = np.setdiff1d(np.arange(count), np.concatenate(classes))
        arriving = initial + _time_spent(generator, passing, initial[passing]) @ generator[passing]
    distribution = np.zeros(count)
    for members in classes:
        # Time spent elsewhere between two visits to the first member, per unit of time spent there.
        leaving = generator[members[:1]][:, members[1:]].toarray()[0]
        weights = np.concatenate([[1], _time_spent(generator, members[1:], leaving)])
        distribution[members] = arriving[members].sum() * weights / weights.sum()
    return distribution / distribution.sum()


def exit_moments(
    generator: sparse.csr_array, inside: np.ndarray, initial: np.ndarray, order: int
) -> np.ndarray:
    """Of the time at which the states marked `inside` are first left. They are inf if that may never be."""
    stopped = sparse.csr_array(sparse.diags_array(inside * 1.0) @ generator)
    stopped.eliminate_zeros()
    distances = csgraph.dijkstra(abs(stopped), indices=np.flatnonzero(initial), min_only=True)
    visited = inside & np.isfinite(distances)
    if any(visited[members[0]] for members in closed_classes(stopped)):
        return np.full(order, np.inf)
    weights = initial[visited]
    moments = []
    for power in range(1, order + 1):
        weights = power * _time_spent(generator, np.flatnonzero(visited), weights)
        moments.append(weights.sum())
    return np.array(moments)
