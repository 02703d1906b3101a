"""The GPU against the CPU, in under five minutes: kernels, runs and whole commands."""
