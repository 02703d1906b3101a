"""The process itself: rates, lattices, starts, theory and the master equation."""
