"""How long a GPU would wait for the host, in the two headline ensembles, and how full it is kept.

No GPU is needed. A stand-in device copies memory as a real one must, and finishes every replica at once. So
all the time between the start of the run and the last download is the host's.
"""

import time
from collections.abc import Iterable
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.profiles import random_genes
from benchmarks.timing import REPEATS
from gpumis.backends.base import Work
from gpumis.backends.cuda import CudaBackend, resident
from gpumis.engines import ENGINES, layout
from gpumis.ensembles import FPT, MSD, STEADY
from gpumis.experiments.experiment import Experiment
from gpumis.running import runner
from gpumis.running.task import LoadedTask

# Lower bounds for an RTX 3090, which docs/performance.md calculates from the machine code.
_DEVICE_SECONDS = {"fpt --rho0 1.6": 0.9, "msd --rho0 1.3": 0.2}


class _InstantDevice:
    name, multiprocessors, shared_bytes = "stand-in", 82, 99 * 1024

    def upload(self, words: np.ndarray) -> np.ndarray:
        return words.copy()

    download = upload

    def launch(self, kernel: str, blocks: int, threads: int, shared_bytes: int, arguments: Any) -> None:
        memory, table, _ = arguments
        memory[table[:, 1] + layout.STATE_FINISHED] = table[:, 3] = 1

    def assemble(self, size: int, parts: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        words = np.zeros(size, dtype=np.int64)
        for offset, part in parts:
            words[offset : offset + len(part)] = part
        return words

    def free_bytes(self) -> int:
        return 16 * 10**9

    def static_shared_bytes(self, kernel: str) -> int:
        return 0

    def release(self) -> None:
        pass


def _host_seconds(experiment: Experiment) -> float:
    moments, prepare, conclude = [], LoadedTask.__init__, LoadedTask.outcome

    def preparing(*arguments: Any) -> None:
        moments.append(time.perf_counter())
        prepare(*arguments)

    def concluding(work: LoadedTask) -> Any:
        outcome = conclude(work)
        moments.append(time.perf_counter())
        return outcome

    with (
        mock.patch("gpumis.running.backend_choice.trusted_gpu", return_value=CudaBackend(_InstantDevice())),
        mock.patch("gpumis.running.workers.other_gpus", list),
        mock.patch.multiple(LoadedTask, __init__=preparing, outcome=concluding),
    ):
        runner.run(experiment, None, False, {"backend": "cuda"})
    return moments[-1] - moments[0]


def host_share() -> dict[str, Any]:
    experiments = FPT.design(rho0=1.6), MSD.design(rho0=1.3)
    results = {}
    for (line, device_seconds), experiment in zip(_DEVICE_SECONDS.items(), experiments, strict=True):
        seconds = min(_host_seconds(experiment) for _ in range(REPEATS + 1))
        results[line] = {"host_seconds": seconds, "over_the_device": seconds / device_seconds}
    return results


class _CountingDevice(_InstantDevice):
    """It works with the CPU's kernels, and takes each round of launches to last as long as it should."""

    multiprocessors = 132

    def __init__(self) -> None:
        self.rounds: list[int] = []  # the blocks of each
        self.shapes: set[tuple[int, int]] = set()
        self.up = self.down = 0
        self._is_running = False

    def monotonic(self) -> float:
        return len(self.rounds) * resident.LAUNCH_SECONDS

    def upload(self, words: np.ndarray) -> np.ndarray:
        self.up += words.nbytes
        return words.copy()

    def assemble(self, size: int, parts: Iterable[tuple[int, np.ndarray]]) -> np.ndarray:
        parts = list(parts)
        self.up += sum(part.nbytes for _, part in parts)
        return super().assemble(size, parts)

    def download(self, words: np.ndarray) -> np.ndarray:
        self._is_running = False
        self.down += words.nbytes
        return words.copy()

    def launch(self, kernel: str, blocks: int, threads: int, shared_bytes: int, arguments: Any) -> None:
        if not self._is_running:
            self.rounds.append(0)
        self._is_running = True
        self.rounds[-1] += blocks
        self.shapes.add((threads, shared_bytes))
        memory, table, budget = arguments
        for row in table:
            plan, state = row[:2]
            ENGINES[kernel].on_cpu([Work(memory[plan:], memory[None, state:])], int(budget))
            row[3] = memory[state + layout.STATE_FINISHED]


def _counted(experiment: Experiment, budget: int) -> dict[str, float]:
    device = _CountingDevice()
    with (
        mock.patch(
            "gpumis.running.backend_choice.trusted_gpu", return_value=CudaBackend(device, budget=budget)
        ),
        mock.patch("gpumis.running.workers.other_gpus", list),
        mock.patch.object(resident, "time", device),
    ):
        runner.run(experiment, None, False, {"backend": "cuda"})
    blocks = np.array(device.rounds)  # all have one budget, so they also measure the work
    return {
        "work with 500 blocks in flight": blocks[blocks >= 500].sum() / blocks.sum(),
        "shapes": len(device.shapes),
        "MB up": device.up / 1e6,
        "MB down": device.down / 1e6,
    }


def launches() -> dict[str, Any]:
    """The runs are short, but have the states of long ones. A round's budget is cut down to match."""
    steady = {"rho0": 1.6, "L": 400, "replicas": 1000, "t_max": 2e4, "seed": 1}
    observed = STEADY.design(**steady, observe="particles", samples=562)
    genes = STEADY.design(site_rates=random_genes(500), alpha=0.2, footprint=10, t_max=2e4, seed=1)
    return {
        "steady": _counted(STEADY.design(**steady), 2**18),
        "steady with observe": _counted(observed, 2**20) | {"MB of snapshots": 1000 * 16 * 562 * 400 / 1e6},
        "500 genes": _counted(genes, 2**19),
    }
