"""
The current from a step
=======================

The left half of a TASEP starts full, and the right half empty. By the time :math:`t`, the number of particles
that have crossed the middle is :math:`t / 4 - 2^{-4/3} t^{1/3} X`, where :math:`X` tends to the Tracy-Widom
law (Johansson, 2000). So its variance grows as :math:`t^{2/3}`, and its skewness tends to -0.2241. ::

    gpumis ensemble current --k 1 --initial step --replicas 1e4 --plot step.png
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.integrated_current(k=1, initial="step", replicas=10_000, seed=1)
gpumis.plots.overview(ds, plt.figure())

last = gpumis.analysis.cumulants(ds).sel(bond=500).isel(time=-1)
print(f"skewness: {last.skewness:.3f} +- {last.skewness_error:.3f}")
