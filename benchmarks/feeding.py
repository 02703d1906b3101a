"""How long a GPU would wait for the host, in the two headline ensembles.

No GPU is needed. A stand-in device copies memory as a real one must, and finishes every replica at once. So
all the time between the start of the run and the last download is the host's.
"""

import time
from typing import Any
from unittest import mock

import numpy as np

from benchmarks.timing import REPEATS
from gpumis.backends.cuda import CudaBackend
from gpumis.engines import layout
from gpumis.ensembles import FPT, MSD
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
    found = {}
    for (line, device_seconds), experiment in zip(_DEVICE_SECONDS.items(), experiments, strict=True):
        seconds = min(_host_seconds(experiment) for _ in range(REPEATS + 1))
        found[line] = {"host_seconds": seconds, "over_the_device": seconds / device_seconds}
    return found
