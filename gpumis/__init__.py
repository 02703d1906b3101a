"""Exact ensembles of the misanthrope process, and of other lattice gases on a line."""

# The names in __all__ are the public interface. They load on first use, so that `gpumis --help` is instant.

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gpumis.common.caches import settle_cupy_cache
from gpumis.common.errors import InputError, Interrupted, ResultWarning, RunError
from gpumis.version import __version__

if TYPE_CHECKING:
    from gpumis import analysis, exact, plots, theory
    from gpumis.api import first_passage, integrated_current, msd, rerun, resume, steady, trajectory
    from gpumis.exporting import export
    from gpumis.model.rates import Boundary, Misanthrope
    from gpumis.paper import reproduce
    from gpumis.store.reader import open

__all__ = [
    "Boundary",
    "InputError",
    "Interrupted",
    "Misanthrope",
    "ResultWarning",
    "RunError",
    "__version__",
    "analysis",
    "exact",
    "export",
    "first_passage",
    "integrated_current",
    "msd",
    "open",
    "plots",
    "reproduce",
    "rerun",
    "resume",
    "steady",
    "theory",
    "trajectory",
]

settle_cupy_cache()

_MODULES = ("analysis", "exact", "plots", "theory")
_HOMES = {
    "Boundary": "model.rates",
    "Misanthrope": "model.rates",
    "export": "exporting",
    "open": "store.reader",
    "reproduce": "paper",
}


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"gpumis.{name}")
    if name in __all__:
        return getattr(import_module(f"gpumis.{_HOMES.get(name, 'api')}"), name)
    raise AttributeError(f"module 'gpumis' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
