r"""
The Katz-Lebowitz-Spohn model
=============================

In this exclusion process, a hop also depends on the next site on either side. Take each gap between two
particles for a site, and its holes for particles. That gives a table of rates with :math:`k = \infty`. At the
density :math:`\rho` of the real particles a gap holds :math:`(1 - \rho) / \rho` holes, and the current is
:math:`\rho` times that of the gaps. Strong repulsion gives the current two humps.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

delta = 0.1
epsilon = 0.99
rates = {(1, 0): 1 - delta, (1, 1): 1 - epsilon, (2, 0): 1 + epsilon, (2, 1): 1 + delta}
model = gpumis.Misanthrope(k=np.inf, rates=rates)

holes = np.round(200 / np.linspace(0.1, 0.9, 17) - 200)
ds = gpumis.steady(model, L=200, ring=holes / 200, t_max=1e5, seed=1)
rho = 1 / (1 + ds.ring)
current = gpumis.analysis.time_average(ds, "current") * rho
print(f"largest current: {current.value.max():.4f}")

fine = np.linspace(0.01, 1, 100)
plt.errorbar(rho, current.value, current.error, fmt="o", label="simulation")
plt.plot(fine, fine * gpumis.theory.current(model, 1 / fine - 1), "k--", label=r"theory, $L \to \infty$")
plt.xlabel(r"$\rho$")
plt.ylabel("current")
plt.legend()
