"""Which warnings a Dataset has given already. The checks themselves only return messages."""

import warnings
from collections.abc import Callable, Iterable

import xarray as xr

from gpumis.common.errors import ResultWarning, warn

_SAID = "_gpumis_said"

# xarray keeps one for each Dataset, and gives a copy or a selection a new one.
xr.register_dataset_accessor(_SAID)(lambda ds: set())


def _said(ds: xr.Dataset) -> set[str] | None:
    return ds.encoding[_SAID] if _SAID in ds.encoding else getattr(ds, _SAID)


def _kind(text: str) -> str:
    return getattr(text, "kind", None) or text


def as_a_whole(ds: xr.Dataset, said: Iterable[str] = ()) -> xr.Dataset:
    """A copy whose selections all count as `ds` itself. It will not repeat what was `said` elsewhere."""
    kinds = _said(ds)
    if kinds is not None:
        kinds.update(map(_kind, said))
    whole = ds.copy()
    whole.encoding[_SAID] = kinds
    return whole


def unchecked(ds: xr.Dataset) -> xr.Dataset:
    """A copy that no estimator checks, for a caller that reports the warnings of the run itself."""
    copy = ds.copy()
    copy.encoding[_SAID] = None
    return copy


def _is_hidden(text: str) -> bool:
    for action, pattern, category, *_ in warnings.filters:
        if issubclass(ResultWarning, category) and (pattern is None or pattern.match(text)):
            return action == "ignore"
    return False


def warn_once(ds: xr.Dataset, check: Callable[[], Iterable[str | None]]) -> None:
    """Of all that `check` finds, and `ds` has not said. What the user's filters hide is not said yet."""
    kinds = _said(ds)
    if kinds is None:
        return
    for text in filter(None, check()):
        if _kind(text) not in kinds:
            warn(text)
            if not _is_hidden(text):
                kinds.add(_kind(text))
