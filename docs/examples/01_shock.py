"""
A drifting shock
================

A site holds up to two particles. The dense reservoir on the left feeds a domain of 2s and 1s, and the thin
one on the right leaves a domain of 1s and 0s. The wall between them is the *shock*. Here the right domain
carries more current, so the shock drifts to the left. ::

    gpumis ensemble trajectory --rho0 1.4 --start 0.75 --t-max 3e4 --samples 301 --plot shock.png
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.trajectory(L=400, rho0=1.4, rhoL=0.2, start=0.75, t_max=3e4, samples=301, seed=1)
gpumis.plots.overview(ds, plt.figure())

velocity = gpumis.theory.shock_velocity(gpumis.Misanthrope(), 1.4, 0.2)
print(f"predicted velocity: {velocity:.4f}")
