r"""
A slow bond
===========

The rate across the middle bond is multiplied by :math:`r`, and a queue forms before it. For small :math:`r`,
a long chain carries the current :math:`r - 3 r^2 / 2 + 19 r^3 / 16 - \dots` (Janowsky and Lebowitz, 1994).
``precision`` chooses how long each point must run. ::

    gpumis ensemble steady --k 1 -L 101 --alpha 1 --beta 1 --slow-bond 0.1,0.3,0.6 --precision 0.2%
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

ds = gpumis.steady(k=1, L=101, alpha=1, beta=1, slow_bond=[0.1, 0.3, 0.6], precision=0.002, seed=1)
profiles, currents = gpumis.plots.overview(ds, plt.figure()).axes
r = np.linspace(0, 0.45)
currents.plot(r, r - 3 * r**2 / 2 + 19 * r**3 / 16, "k--", label="theory, to third order in $r$")
currents.axhline(1 / 4, color="grey", linestyle=":", label=r"no slow bond, $L \to \infty$")
currents.legend()

print(gpumis.analysis.time_average(ds, "current").to_dataframe()[["value", "error", "t_max"]])
