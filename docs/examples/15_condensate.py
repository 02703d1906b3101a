"""
Condensation
============

In this zero-range process, a site of :math:`m` particles loses one at the rate :math:`1 + 4 / m`. A long ring
can spread only 0.5 particles over each site, and all the others gather on one site. That *condensate* is the
hump in the distribution of the occupation. ::

    gpumis ensemble steady --zero-range 4 --ring 2 -L 100 --plot condensate.png
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.steady(zero_range=4, ring=2, L=100, seed=1)
gpumis.plots.occupation_distribution(ds)

current = gpumis.analysis.time_average(ds, "current")
exact = gpumis.theory.ring_current(gpumis.Misanthrope(zero_range=4), 2, 100)
print(f"current: {current.value:.4f} +- {current.error:.4f}, exact: {exact:.4f}")

# %%
# From an even start, many small condensates form and then merge. ``largest`` follows the biggest.

ds = gpumis.trajectory(
    zero_range=4, ring=2, L=300, t_max=2e4, samples=201, replicas=50, observe=["tau", "largest"], seed=1
)
gpumis.plots.overview(ds, plt.figure())
