"""Keeping states where they were computed between slices: on a GPU, or on a Dask worker."""

import secrets
import time

from gpumis.backends.base import Backend
from gpumis.common.errors import RunError
from gpumis.running.backend_choice import choose_backend
from gpumis.running.task import Outcome, Place, Task, Work
from gpumis.store.checkpoint import Batch
from gpumis.version import release

_EXPIRY_SECONDS = 3600  # for a client that died


class Holder:
    """A `remote` one keeps states even on a CPU, so that they need not pass through the client."""

    def __init__(self, remote: bool) -> None:
        self._remote = remote
        self._held: dict[str, tuple[float, Work | list[Batch]]] = {}

    def _work_for(self, task: Task, backend: Backend) -> Work | None:
        if task.held is None:
            return Work(task, backend)
        _, held = self._held.get(task.held.token, (0, None))
        if held is None:
            return None
        if isinstance(held, Work) and len(held.task.batches) == len(task.batches):
            return held
        batches = held.batches() if isinstance(held, Work) else held
        return Work(task._replace(batches=batches + task.batches[len(batches) :]), backend)

    def perform(self, task: Task, backend: Backend, worker: str) -> Outcome:
        if task.release != release():
            raise RunError(
                f"Version mismatch: a worker has gpumis {release()}, and the client {task.release}."
            )
        if (work := self._work_for(task, backend)) is None:
            return Outcome([], [], lost=True)
        work.advance()
        stays = task.keep and work.is_best_left_on_the_device
        outcome = Outcome([], work.progress()) if stays else work.outcome()
        for token, (when, _) in list(self._held.items()):
            if when < time.monotonic() - _EXPIRY_SECONDS or (task.held and token == task.held.token):
                self._held.pop(token, None)
        if not stays and not (self._remote and task.keep and outcome.unfinished):
            return outcome
        is_the_same = stays and task.held is not None and work.task.held != task.held
        place = task.held if task.held and is_the_same else Place(worker, secrets.token_hex(12))
        self._held[place.token] = (
            time.monotonic(),
            work if stays else [batch for batch, _ in outcome.unfinished],
        )
        bare = [(batch._replace(states=None), progress) for batch, progress in outcome.unfinished]
        return Outcome(outcome.outputs, bare, place)

    def hand_over(self, tokens: list[str]) -> dict[str, list[Batch]]:
        """The states under these tokens, when the run stops."""
        found = {token: self._held.pop(token, (0, None))[1] for token in tokens}
        return {
            token: held.batches() if isinstance(held, Work) else held for token, held in found.items() if held
        }


_on_this_worker = Holder(remote=True)


def perform_and_hold(task: Task) -> Outcome:
    from distributed import get_worker

    return _on_this_worker.perform(task, choose_backend(task.backend)[0], get_worker().address)


def hand_over(tokens: list[str]) -> dict[str, list[Batch]]:
    return _on_this_worker.hand_over(tokens)
