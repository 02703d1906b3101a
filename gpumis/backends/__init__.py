"""The numba and CUDA backends. Both advance the same arrays to the same bits."""
