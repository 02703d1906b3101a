"""
A quench
========

The first run keeps the last configuration of each replica, in the low-density phase of the TASEP. The second
goes on with the same chain but a slow exit, and a queue grows backward from it. ::

    gpumis ensemble steady --k 1 -L 101 --alpha 0.3 --beta 0.8 --observe final --out before.zarr
    gpumis ensemble trajectory --after before.zarr --beta 0.1 --t-max 1500 --observe tau,particles
"""

import matplotlib.pyplot as plt

import gpumis

before = gpumis.steady(k=1, L=101, alpha=0.3, beta=0.8, t_max=2e4, replicas=200, observe="final", seed=1)
after = gpumis.trajectory(after=before, beta=0.1, t_max=1500, observe=["tau", "particles"], seed=2)
gpumis.plots.overview(after, plt.figure())

particles = gpumis.analysis.time_average(after, "particles").value
print(f"particles: {particles[0]:.1f} at first, and {particles[-1]:.1f} in the end")
