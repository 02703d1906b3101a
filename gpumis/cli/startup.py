"""Shortcuts that make a short command start and end sooner. They suit only a process that is ours alone."""

import gc
import sys

_ours = False


def claim_process() -> None:
    global _ours
    _ours = True
    # Imports make many objects and little garbage, which the collector would scan again and again.
    gc.set_threshold(200_000)


def forgo_dask() -> None:
    """xarray imports Dask wherever it finds it, only to learn that small arrays are not Dask's."""
    if _ours and "xarray" not in sys.modules:
        sys.modules.setdefault("dask", None)  # type: ignore[arg-type]
