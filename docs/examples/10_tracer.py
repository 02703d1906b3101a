r"""
A tracer
========

In the stationary TASEP at the density :math:`\rho`, one particle makes a Poisson walk of rate
:math:`1 - \rho`. At :math:`\rho = 0.3` the mean and the variance of its displacement are both :math:`0.7 t`,
so its diffusion constant is 0.35. ::

    gpumis ensemble trajectory --k 1 --initial bernoulli:0.3 --t-max 100 --replicas 2000 --observe tracer
"""

import matplotlib.pyplot as plt

import gpumis

ds = gpumis.trajectory(
    k=1, L=1001, initial="bernoulli:0.3", t_max=100, samples=21, replicas=2000, observe="tracer", seed=1
)
for ax in gpumis.plots.overview(ds, plt.figure()).axes:
    ax.plot(ds.time, 0.7 * ds.time, "k--", label="theory, $0.7 t$")
    ax.legend()

moved = gpumis.analysis.tracer_motion(ds).sel(time=100)
print(f"diffusion constant: {moved.diffusivity:.3f} +- {moved.diffusivity_error:.3f}")
