"""From a caller's options to an experiment: defaults, checks and sweeps."""
