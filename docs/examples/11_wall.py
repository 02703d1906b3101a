r"""
The wall of Langmuir kinetics
=============================

Particles attach to the TASEP and detach from it at the rate :math:`\Omega / L`. Along :math:`x = i / L`, the
density then rises as :math:`\alpha + \Omega x` from the left end. A wall stands at
:math:`x = (\Omega + \beta - \alpha) / (2 \Omega)`, which here is 0.625 (Parmeggiani, Franosch and Frey,
2003). The current changes along the chain, and peaks at the wall. ::

    gpumis ensemble steady --k 1 -L 1000 --alpha 0.2 --beta 0.25 --attach 2e-4 --detach 2e-4 --t-max 3e5
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.steady(k=1, L=1000, alpha=0.2, beta=0.25, attach=2e-4, detach=2e-4, t_max=3e5, seed=1)
gpumis.plots.overview(ds, plt.figure())

density = gpumis.analysis.time_average(ds, "density").value
print(f"wall: {(density < 0.5).mean():.3f}")
