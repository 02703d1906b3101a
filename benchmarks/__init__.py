"""Measurements of speed. Run them with `python -m benchmarks`."""
