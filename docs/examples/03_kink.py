"""
The symmetric chain
===================

At :math:`q = 1` particles hop both ways alike. The 2s then diffuse at the rate :math:`p_{21}` and the 0s at
:math:`p_{10}`, so the density has a kink where it passes 1. The current also correlates distant sites, which
the connected part of ``two_point`` shows. ::

    gpumis ensemble steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 16 --observe two_point --plot kink.png
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.steady(L=16, rho0=2, rhoL=0, q=1, p10=3, observe="two_point", t_max=3e5, samples=10_000, seed=1)
gpumis.plots.overview(ds[["density", "two_point"]], plt.figure())

connected = gpumis.analysis.connected_two_point(ds).sel(site=6, other_site=10)
print(f"covariance of the sites 6 and 10: {connected.value:.4f} +- {connected.error:.4f}")
