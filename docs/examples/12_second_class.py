"""
A second-class particle
=======================

A particle in state 2 hops like any other, but those in state 1 take it for a hole. Between the densities
:math:`a < b` it marks the shock. Its speed is :math:`1 - a - b`, and its variance grows at the rate
:math:`(a (1 - a) + b (1 - b)) / (b - a)`. From the foot of a full step, it takes a speed that is uniform
between -1 and 1 (Ferrari and Kipnis, 1995). At a finite time, the edges of that range are blurred.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis


def displacement(a, b, times, sites=601, replicas=2000):
    """From the middle of independent sites, at the density a on its left and b on its right."""
    middle = sites // 2
    density = np.where(np.arange(sites) < middle, a, b)
    initial = (np.random.default_rng(1).random((replicas, sites)) < density).astype(int)
    initial[:, middle] = 2
    ds = gpumis.trajectory(
        rules={"10:01": 1, "20:02": 1, "12:21": 1},
        left={"0:1": a},
        right={"1:0": 1 - b},
        initial=initial,
        times=times,
        observe={"moved": lambda tau: tau.argmax(axis=-1) - middle},
        seed=1,
    )
    return ds.moved


times = np.arange(0, 201, 20)
in_a_shock = displacement(0.1, 0.6, times)
in_a_fan = displacement(1, 0, [200]) / 200
print(f"speed in the shock: {in_a_shock.sel(time=200).mean() / 200:.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
squares = (in_a_shock - in_a_shock.mean("replica")) ** 2
for name, samples in {"mean": in_a_shock, "variance": squares}.items():
    estimate = gpumis.analysis.time_average(samples.to_dataset(), "moved")
    left.errorbar(times, estimate.value, estimate.error, fmt="o", label=name)
left.plot(times, np.outer(times, [0.3, 0.66]), "k--", label=[r"theory, $t \to \infty$", "_"])
left.set(xlabel="$t$", ylabel="displacement in a shock")
left.legend()
counts, edges = np.histogram(in_a_fan, bins=np.linspace(-1.4, 1.4, 15))
scale = 0.2 * in_a_fan.size
right.errorbar(edges[1:] - 0.1, counts / scale, np.sqrt(counts) / scale, fmt="o", label="$t$ = 200")
right.plot([-1, -1, 1, 1], [0, 0.5, 0.5, 0], "k--", label=r"theory, $t \to \infty$")
right.set(xlabel="speed in a fan", ylabel="probability density")
right.legend()
