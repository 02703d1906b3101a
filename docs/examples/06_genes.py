"""
Ribosomes on several genes
==========================

A ribosome covers ten codons, and moves at the speed of the codon that it reads. Slow codons cost the most
protein where they cluster. These speeds and genes are made up. :doc:`../guides/genes` reads them from files.
"""

import textwrap

import matplotlib.pyplot as plt

import gpumis

speeds = {"GCU": 1.0, "AAG": 0.8, "CGA": 0.1}
genes = {
    "fast": "GCUAAG" * 40,
    "scattered": ("GCUAAG" * 9 + "CGA") * 4,
    "clustered": "GCUAAG" * 18 + "CGA" * 4 + "GCUAAG" * 18,
}
rates = {name: [speeds[codon] for codon in textwrap.wrap(gene, 3)] for name, gene in genes.items()}

ds = gpumis.steady(site_rates=rates, footprint=10, alpha=0.2, seed=1)
gpumis.plots.overview(ds, plt.figure())

protein = gpumis.analysis.time_average(ds, "current")
print(protein.to_dataframe()[["value", "error"]])
