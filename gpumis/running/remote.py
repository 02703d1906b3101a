"""What runs on a Dask worker. It keeps unfinished replicas under a token, which the client sends back."""

import pickle
import secrets
import time
from functools import cache
from typing import Any, NamedTuple

from gpumis.backends.base import Backend
from gpumis.common.errors import InputError, RunError, one_line
from gpumis.engines import ENGINES
from gpumis.running.backend_choice import available
from gpumis.running.holding import Holding, Rota
from gpumis.running.task import LOST, Outcome, Task
from gpumis.store.checkpoint import Batch
from gpumis.version import release

_EXPIRY_SECONDS = 3600  # for a client that died


class Terms(NamedTuple):
    """What a run asks of every worker, also of one that joins later."""

    release: str
    backend: str
    engines: tuple[str, ...]


class Description(NamedTuple):
    name: str  # of the worker's backend
    hardware: str
    slots: int
    room: int


class Token(NamedTuple):
    worker: str  # its address
    secret: str


class _Kept(NamedTuple):
    holding: Holding
    since: float


_kept: dict[Token, _Kept] = {}


def unpacked(packed: bytes) -> Any:
    try:
        return pickle.loads(packed)
    except (Exception, SystemExit) as error:
        raise InputError("it cannot load a function in `observe`: {}.", one_line(error)) from None


def _backends(terms: Terms, worker: Any) -> tuple[Backend, ...]:
    """A GPU for each thread at the most. dask-cuda shows each worker all of them, with its own first."""
    threads = worker.state.nthreads
    engines = [ENGINES[name] for name in terms.engines]
    return tuple(available(terms.backend, engines, threads, most_gpus=threads).backends)


@cache
def _rota(address: str, backends: tuple[Backend, ...]) -> Rota:
    """One for all the tasks of a worker. A process may have several workers."""
    return Rota(backends)


def describe(terms: Terms, worker: Any = None) -> Description:
    from distributed import get_worker

    backends = _backends(terms, worker or get_worker())
    room = min(backend.pace().room for backend in backends)
    return Description(backends[0].name, backends[0].hardware, len(backends), room)


def perform(terms: Terms, token: Token | None, task: Task, points: bytes) -> Outcome:
    from distributed import get_worker

    if terms.release != release():
        raise RunError(f"Version mismatch: a worker has gpumis {release()}, and the client {terms.release}.")
    for each, kept in list(_kept.items()):
        if kept.since < time.monotonic() - _EXPIRY_SECONDS:
            _kept.pop(each, None)
    if token is None:
        holding = Holding(_rota(get_worker().address, _backends(terms, get_worker())))
    elif token in _kept:
        holding = _kept.pop(token).holding
    else:
        return LOST
    outcome = holding.perform(task._replace(points=unpacked(points)))
    if outcome.place is None:
        return outcome
    # A new token for each slice, so that a task which Dask runs twice cannot go on from later states.
    token = Token(get_worker().address, secrets.token_hex(12))
    _kept[token] = _Kept(holding, time.monotonic())
    return outcome._replace(place=token)


def hand_over(tokens: list[Token]) -> dict[str, list[Batch] | None]:
    """The states that this worker has under these tokens, by their secrets, when the run stops."""
    return {token.secret: _kept.pop(token).holding.hand_over() for token in tokens if token in _kept}
