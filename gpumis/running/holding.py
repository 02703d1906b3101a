"""On a Dask worker: keep the states between slices, so that they need not pass through the client."""

import secrets
import time

from gpumis.running.task import Outcome, Place, Task, perform
from gpumis.store.checkpoint import Batch

_EXPIRY_SECONDS = 3600  # for a client that died
_held: dict[str, tuple[float, list[Batch]]] = {}


def perform_and_hold(task: Task) -> Outcome:
    from distributed import get_worker

    if task.held is not None:
        if (found := _held.get(task.held.token)) is None:
            return Outcome([], [], lost=True)
        task = task._replace(batches=found[1] + task.batches[len(found[1]) :])
    outcome = perform(task)
    forget([token for token, (when, _) in list(_held.items()) if when < time.monotonic() - _EXPIRY_SECONDS])
    forget([task.held.token] if task.held else [])
    if not task.keep or not outcome.unfinished:
        return outcome
    place = Place(get_worker().address, secrets.token_hex(12))
    _held[place.token] = time.monotonic(), [batch for batch, _ in outcome.unfinished]
    bare = [(batch._replace(states=None), progress) for batch, progress in outcome.unfinished]
    return Outcome(outcome.outputs, bare, place)


def hand_over(tokens: list[str]) -> dict[str, list[Batch]]:
    """The states under these tokens, when the run stops."""
    return {token: found[1] for token in tokens if (found := _held.pop(token, None)) is not None}


def forget(tokens: list[str]) -> None:
    for token in tokens:
        _held.pop(token, None)
