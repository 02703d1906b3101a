"""The process itself: its rates, its ends and its lattice."""
