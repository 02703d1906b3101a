"""`--observe`: built-in names, and functions named as module:function or as name=module:function."""

import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

from gpumis.common.errors import InputError, one_line


def _imported(text: str) -> Callable[[Any], Any]:
    import cloudpickle

    from gpumis.experiments.observed import Imported

    module_name, _, name = text.partition(":")
    if os.getcwd() not in sys.path:  # as for python itself
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
        function = getattr(module, name)
    except (Exception, SystemExit) as error:
        raise InputError("`observe` {} cannot be imported: {}.", text, one_line(error)) from None
    if os.path.dirname(module.__file__ or "") == os.getcwd():
        cloudpickle.register_pickle_by_value(module)  # a Dask worker may not have it, so the code must travel
    return Imported(function, text) if callable(function) else function


def _entry(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {name: _imported(str(text)) for name, text in entry.items()}
    if ":" not in str(entry):
        return entry
    name, _, text = str(entry).rpartition("=")
    return {name or text.partition(":")[2]: _imported(text)}


def observed(entries: Any) -> list[Any]:
    """A file of options may also hold tables of names and module:function."""
    return list(map(_entry, entries if isinstance(entries, list) else [entries]))
