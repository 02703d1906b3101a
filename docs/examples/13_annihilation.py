"""
Annihilation
============

Particles hop either way at rate 1, and two neighbours vanish at rate 2. From a full ring the density is
:math:`e^{-4t} I_0(4t)`, where :math:`I_0` is a modified Bessel function.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.special import i0e

import gpumis

rules = {"10:01": 1, "01:10": 1, "11:00": 2}
times = np.geomspace(0.1, 1000, 13)
ds = gpumis.trajectory(rules=rules, ring=1, L=5000, times=times, observe="particles", replicas=32, seed=1)
density = gpumis.analysis.time_average(ds, "particles") / 5000
print(f"density at t = 1000: {density.value[-1]:.5f} +- {density.error[-1]:.5f}, exact: {i0e(4000):.5f}")

plt.errorbar(times, density.value, density.error, fmt="o", label="simulation")
plt.loglog(times, i0e(4 * times), "k--", label="theory, exact")
plt.xlabel("$t$")
plt.ylabel("density")
plt.legend()
