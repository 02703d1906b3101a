"""Each engine again in plain Python, for reading. A test holds the kernels to their bits."""
