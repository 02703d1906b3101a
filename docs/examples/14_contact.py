"""
The contact process
===================

A particle dies at rate 1, and gives birth onto each empty neighbour at the rate :math:`b`. At the critical
point, :math:`2 b = 3.29785`, the density falls as :math:`t^{-0.1595}`. The theory has no amplitude, so that
is fitted, from :math:`t = 10` on. A rate with a name can be swept. ::

    gpumis ensemble steady --rule 10:11=b --rule 01:11=b --rule 1:0=1 --parameter b=1.8,2,3 --ring 1 -L 500
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

critical = 3.29785 / 2
times = np.geomspace(1, 3000, 12)
ds = gpumis.trajectory(
    rules={"10:11": "b", "01:11": "b", "1:0": 1},
    parameters={"b": [1.6, critical, 1.7]},
    ring=1,
    L=5000,
    times=times,
    observe="particles",
    replicas=16,
    seed=1,
)
density = gpumis.analysis.time_average(ds, "particles") / 5000
print(density.isel(time=-1).to_dataframe()[["value", "error"]])

for b in density.b.values:
    plt.errorbar(times, density.value.sel(b=b), density.error.sel(b=b), fmt="o", label=f"$b$ = {b:.4g}")
late = density.sel(b=critical, time=slice(10, None))
scaled = late * late.time**0.1595
amplitude = np.average(scaled.value, weights=scaled.error**-2)
plt.loglog(times, amplitude * times**-0.1595, "k--", label="theory, at the critical point")
plt.ylim(0.05, 1)
plt.xlabel("$t$")
plt.ylabel("density")
plt.legend(loc="lower left")
