"""All that decides the numbers of a run: its points, when each is looked at, and what is observed."""

from gpumis.experiments import observables, observed  # noqa: F401  Each declares its variables.
