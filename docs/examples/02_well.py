r"""
A shock between maximal currents
================================

With :math:`\rho_0 = 1.7`, both domains carry the largest current that they can, and the shock has no drift.
It still stays near the middle, in a region whose width should grow as :math:`L^{3/4}`. :doc:`../slow-shock`
explains why. ::

    gpumis ensemble steady --rho0 1.7 -L 50,100,200 --plot well.png
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.steady(L=[50, 100, 200], rho0=1.7, rhoL=0.2, t_max=2e6, seed=1)
gpumis.plots.overview(ds, plt.figure())

fit = gpumis.analysis.power_law(gpumis.analysis.shock_width(ds))
print(f"exponent of the width: {fit.exponent:.3f} +- {fit.exponent_error:.3f}")
