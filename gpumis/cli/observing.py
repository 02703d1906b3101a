"""`--observe`: built-in names, and functions named as module:function."""

import importlib
import os
import sys
from collections.abc import Callable
from typing import Any

from gpumis.common.errors import InputError
from gpumis.common.messages import one_line


def _imported(text: str) -> Callable[[Any], Any]:
    import cloudpickle

    module_name, _, name = text.partition(":")
    if os.getcwd() not in sys.path:  # as for python itself
        sys.path.insert(0, os.getcwd())
    try:
        module = importlib.import_module(module_name.removesuffix(".py"))
        function = getattr(module, name)
    except Exception as error:
        raise InputError("`observe` {} cannot be imported: {}.", text, one_line(error)) from None
    if os.path.dirname(module.__file__ or "") != os.getcwd() or not callable(function):
        return function
    # A Dask worker may not have this folder, so the code must travel. Only cloudpickle takes a lambda.
    cloudpickle.register_pickle_by_value(module)
    return lambda tau: function(tau)


def observed(given: Any) -> Any:
    """A file of options may also hold a table of names and module:function."""
    if isinstance(given, dict):
        return {name: _imported(str(text)) for name, text in given.items()}
    entries = given if isinstance(given, list) else [given]
    return [{text.partition(":")[2]: _imported(text)} if ":" in str(text) else text for text in entries]
