"""Rates as people keep them: in text files, in NumPy's files, and in arrays."""
