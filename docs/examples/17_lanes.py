"""
Two lanes
=========

A state can stand for a column of two sites: :math:`a + 2 b`, with :math:`a` particles on the first lane and
:math:`b` on the second. The rules keep the particles of each lane, so ``amounts`` must say which to count.
0:1:1:2 counts both. A lane with :math:`N` particles carries :math:`N (L - N) / (L (L - 1))`.
"""

import matplotlib.pyplot as plt
import numpy as np

import gpumis

L = 40
first_lane = ["10:01", "12:03", "30:21", "32:23"]
second_lane = ["20:02", "21:03", "30:12", "31:13"]
shares = np.arange(1, 8) / 10  # of the columns with only the first lane filled. A fifth have both.
ds = gpumis.steady(
    rules=dict.fromkeys(first_lane + second_lane, 1),
    amounts="0:1:1:2",
    ring=[f"{share}:0:0.2" for share in shares],
    L=L,
    t_max=1e4,
    replicas=16,
    seed=1,
)
current = gpumis.analysis.time_average(ds, "current")
print(current.to_dataframe()[["value", "error"]])

particles = L * np.array([shares + 0.2, np.full(len(shares), 0.2)])
exact = (particles * (L - particles)).sum(axis=0) / (L * (L - 1))
plt.errorbar(shares + 0.2, current.value, current.error, fmt="o", label="simulation")
plt.plot(shares + 0.2, exact, "k--", label="theory, exact")
plt.xlabel("density of the first lane, with 0.2 on the second")
plt.ylabel("current of both lanes")
plt.legend()
