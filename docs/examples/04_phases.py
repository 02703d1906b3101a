r"""
The phase diagram of the TASEP
==============================

With one particle to a site and no leftward hops, this is the totally asymmetric simple exclusion process.
Particles enter at the rate :math:`\alpha` and leave at :math:`\beta`. Lists of the two form a sweep. ::

    gpumis ensemble steady --k 1 -L 51 --alpha 0.1,0.2,...,0.9 --beta 0.1,0.2,...,0.9 --plot phases.png
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

rates = np.linspace(0.1, 0.9, 9)
ds = gpumis.steady(k=1, L=51, alpha=rates, beta=rates, t_max=4e5, seed=1)
gpumis.plots.overview(ds, plt.figure())

current = gpumis.analysis.time_average(ds, "current").sel(alpha=0.7, beta=0.8)
print(f"current: {current.value:.5f} +- {current.error:.5f}")
print(f"exact:   {gpumis.theory.tasep_current(0.7, 0.8, 51):.5f}")
