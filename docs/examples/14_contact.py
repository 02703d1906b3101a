"""
The contact process
===================

A particle dies at rate 1, and gives birth onto each empty neighbour at the rate :math:`b`. Once the last has
died, the chain is frozen. At the critical point, :math:`2 b = 3.29785`, the offspring of one particle survive
with a probability that falls as :math:`t^{-0.1595}`, and a full ring lives for a time that grows as
:math:`L^{1.5807}`. The theory has no amplitudes, so its lines go through the last points. Both exponents are
limits, which these short times and small rings only approach. This command gives the right panel::

    gpumis ensemble fpt --target frozen --rule 10:11=1.648925 --rule 01:11=1.648925 --rule 1:0=1 --ring 1
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis
from gpumis import analysis

critical = 3.29785 / 2
rules = {"10:11": "b", "01:11": "b", "1:0": 1}
times = np.geomspace(1, 500, 12)
spreading = gpumis.trajectory(
    rules=rules,
    parameters={"b": [1.5, critical, 1.8]},
    initial="0" * 200 + "1" + "0" * 200,
    times=times,
    observe="particles",
    replicas=1000,
    seed=1,
)
survival = analysis.survival(spreading)
rings = gpumis.first_passage(rules=rules, parameters={"b": critical}, ring=1, target="frozen", seed=1)
lifetime = analysis.mean_first_passage(rings)
fit = analysis.power_law(lifetime)
print(survival.isel(time=-1).to_dataframe()[["value", "error"]])
print(f"exponent of the lifetime: {fit.exponent:.3f} +- {fit.exponent_error:.3f}")

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
for b in survival.b.values:
    left.errorbar(times, survival.value.sel(b=b), survival.error.sel(b=b), fmt="o", label=f"$b$ = {b:.4g}")
last = survival.value.sel(b=critical).values[-1]
left.loglog(times, last * (times / times[-1]) ** -0.1595, "k--", label="$t^{-0.1595}$")
left.set(xlabel="$t$", ylabel="survival from one particle")
left.legend()
L = lifetime.L.values
right.errorbar(L, lifetime.value, lifetime.error, fmt="o", color="C1", label=f"$b$ = {critical:.4g}")
right.loglog(L, lifetime.value.values[-1] * (L / L[-1]) ** 1.5807, "k--", label="$L^{1.5807}$")
right.set(xlabel="$L$", ylabel="mean lifetime of a full ring")
right.set_xticks(L, labels=L)
right.set_xticks([], minor=True)
right.legend()
