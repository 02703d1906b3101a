"""What the host adds to a GPU's launches, and how much goes over the bus.

No GPU is needed. A stand-in device copies memory as a real one must, and computes with the CPU's kernels.
"""

import contextlib
import io
import time
from collections.abc import Iterable, Iterator
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.profiles import random_genes
from benchmarks.timing import REPEATS, scratch
from gpumis import cli
from gpumis.backends.base import FINISHED, Work
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import Program

# The runs that were timed on a card, but with times so short that a core gets through them. Their states
# and their results have the same sizes.
_BLOCKS = "--blocks 4 --t-max"
RUNS = {
    "fpt --rho0 1.6": "fpt --rho0 1.6 --t-max 1000",
    "msd --rho0 1.3": "msd --rho0 1.3 --t-max 100",
    "fpt, 200,000 of L = 100": "fpt --rho0 1.6 -L 100 --replicas 200000 --t-max 30",
    "fpt, 5000 of L = 400": "fpt --rho0 1.6 -L 400 --replicas 5000 --t-max 300",
    "fpt at q = 0.2": "fpt --rho0 1.6 --q 0.2 -L 200 --replicas 1000 --t-max 300",
    "steady, extreme": f"steady --rho0 1.7 -L 1000 --replicas 2000 {_BLOCKS} 300",
    "p11 = 0.3": f"steady --rho0 1.7 --p11 0.3 -L 1000 --replicas 2000 --engine passage {_BLOCKS} 100",
    "ASEP": f"steady --k 1 --q 0.3 --rho0 0.8 -L 1000 --replicas 2000 {_BLOCKS} 100",
    "zero range": f"steady --zero-range 4 --ring 2 -L 1000 --replicas 1000 {_BLOCKS} 30",
    "bundles": f"steady --rho0 2 --rhoL 0 --q 1 --p10 3 -L 400 --copies 512 --replicas 264 {_BLOCKS} 30",
    "genes": f"steady --site-rates GENES --alpha 0.2 --footprint 10 --replicas 8 {_BLOCKS} 300",
    "current": "current --k 1 --initial step -L 2000 --replicas 20000 --t-max 30",
    "2 replicas": f"steady --rho0 1.7 -L 1000 --replicas 2 {_BLOCKS} 300",
    "one ring": "steady --k 1 --q 0.3 --ring 0.5 -L 1000000 --replicas 1 --blocks 2 --t-max 10",
}


class _StandIn:
    """Each launch runs its replicas to their end, so that nothing of the host's work can hide behind it."""

    name, identity, multiprocessors, shared_bytes = "stand-in", "", 132, 227 * 1024

    def __init__(self) -> None:
        self.seconds = 0.0  # in launches
        self.up = self.down = 0  # bytes

    def upload(self, words: np.ndarray) -> np.ndarray:
        self.up += words.nbytes
        return words.copy()

    def assemble(self, size: int, parts: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        words = np.zeros(size, dtype=np.int64)
        for offset, part in parts:
            words[offset : offset + len(part)] = part
            self.up += part.nbytes
        return words

    def download(self, words: np.ndarray) -> np.ndarray:
        self.down += words.nbytes
        return words.copy()

    def launch(self, program: Program, blocks: int, threads: int, shared_bytes: int, arguments: Any) -> None:
        started = time.perf_counter()
        memory, table, _ = arguments
        works = [Work(memory[plan:], memory[None, state:]) for plan, state in table[:, :2]]
        for first in range(0, len(works), 64):
            while unfinished := [work for work in works[first : first + 64] if not work.states[0, FINISHED]]:
                program.engine.on_cpu(unfinished, 2**30)
        table[:, 3] = 1
        self.seconds += time.perf_counter() - started

    def wait(self) -> float:
        return 0.0

    def free_bytes(self) -> int:
        return 10**11

    def load(self, program: Program) -> None:
        pass

    def release(self) -> None:
        pass


@contextlib.contextmanager
def _plugged_in(device: _StandIn) -> Iterator[None]:
    with (
        mock.patch("gpumis.running.backend_choice.trusted_gpus", return_value=[CudaBackend(device)]),
        mock.patch("gpumis.backends.cuda.verdicts.has_passed", return_value=True),
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()) as said,
    ):
        try:
            yield
        except AssertionError:
            raise RuntimeError(said.getvalue()) from None


def _host_share(line: str) -> dict[str, float]:
    """From the command to the printed summary, in a process that has started."""
    device = _StandIn()
    arguments = ["ensemble", *line.split(), "--seed=7", "--backend=cuda", "--overwrite"]
    with _plugged_in(device):
        started = time.perf_counter()
        status = cli.run([*arguments, f"--out={scratch('fed.zarr')}"])
        seconds = time.perf_counter() - started
        assert status == 0
    return {"seconds": seconds - device.seconds, "MB up": device.up / 1e6, "MB down": device.down / 1e6}


def host_share() -> dict[str, Any]:
    np.save(genes := scratch("fed.npy"), random_genes(2000))
    results = {}
    for name, line in RUNS.items():
        tries = [_host_share(line.replace("GENES", str(genes))) for _ in range(REPEATS - 1)]
        results[name] = min(tries, key=lambda share: share["seconds"])
    return results
