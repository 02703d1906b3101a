"""
A disorder average
==================

Each of 50 rings draws its own bond rates. The mean current is nearly flat around half filling, where the
slowest stretch of a ring sets it. ::

    gpumis ensemble steady --k 1 -L 100 --ring 0.2,0.3,...,0.8 --disorder uniform:0.2:1 --profiles 50
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

densities = np.linspace(0.2, 0.8, 7)
ds = gpumis.steady(
    k=1, L=100, ring=densities, disorder="uniform:0.2:1", profiles=50, replicas=1, t_max=5e4, seed=1
)
gpumis.plots.overview(ds, plt.figure())

current = gpumis.analysis.time_average(ds, "current", over="profile")
print(current.to_dataframe()[["value", "error", "spread"]])
