"""The CUDA backend: every replica of every job at once, in short launches of kernels that are proved."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager

import numpy as np

from gpumis.backends.base import FINISHED, Backend, Job, Kernels, Pace, first_failure, states_by_name
from gpumis.backends.cuda import verdicts
from gpumis.backends.cuda.device import Device, Program
from gpumis.backends.cuda.geometry import MAX_BLOCK_SIZE, WARP
from gpumis.backends.cuda.resident import Overrides, Resident
from gpumis.backends.cuda.session import CudaSession
from gpumis.common.errors import RunError, one_line

SLICE_SECONDS = 1.0
SESSION_BYTES = 2**30  # at the most, since the host holds them too
_TRIAL_SECONDS = 120.0  # at the most, since a wrong kernel may never finish
# The second works in global memory, in short launches. The third has the largest blocks.
_TRIAL_SHAPES = (
    Overrides(),
    Overrides(block_size=WARP, shared_bytes=0, budget=20_000),
    Overrides(block_size=MAX_BLOCK_SIZE),
)
_REHEARSED_SIZES = (WARP, 4 * WARP)  # a block of one warp may go another way than a larger one
_log = logging.getLogger("gpumis")


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, device: Device, **overrides: int) -> None:
        self.device = device
        self.hardware = device.name
        self.overrides = Overrides(**overrides)
        self.fault: str | None = None  # after which the device is not used again
        self._lock = threading.RLock()
        self._failed_trials: dict[Kernels, str | None] = {}
        self._is_right: dict[Program, bool] = {}  # of the specialised ones

    @contextmanager
    def _in_use(self) -> Iterator[None]:
        """For one thread at a time."""
        with self._lock:
            if self.fault is None:
                try:
                    yield
                    return
                except (RunError, MemoryError):
                    raise
                except Exception as error:  # most CUDA errors spoil the context for good, and its memory too
                    self.fault = one_line(error)
        raise RunError(f"The GPU {self.hardware} failed ({self.fault}). Its last slice is discarded.")

    def pace(self) -> Pace:
        with self._in_use():
            free_bytes = self.device.free_bytes()
        # Two sessions take turns, and one of them may be moving into a new array.
        return Pace(SLICE_SECONDS, room=max(min(SESSION_BYTES, free_bytes // 4), 1), keeps_states=True)

    def open(self) -> CudaSession:
        return CudaSession(Resident(self.device, self.overrides, self._program_for), self._in_use)

    def _after_trial(self, jobs: Sequence[Job], shape: Overrides, program: Program) -> list[np.ndarray]:
        """Half of the jobs join later, as in a long run."""
        named = [job._replace(name=index) for index, job in enumerate(jobs)]
        resident = Resident(self.device, shape, lambda *_: program)
        with closing(CudaSession(resident, self._in_use)) as session:
            session.add(named[::2])
            session.advance(0)
            session.add(named[1::2])
            session.advance(_TRIAL_SECONDS)
            return states_by_name(session)

    def failed_trial(self, engine: Kernels, afresh: bool = False) -> str | None:
        """The self-check: the first trial in which the engine's general kernel misses the known answer.

        A pass is remembered, and stands unless `afresh` is true.
        """
        if afresh or engine not in self._failed_trials:
            general = Program(engine)
            stands = not afresh and verdicts.has_passed(self.device, general)
            self._failed_trials[engine] = None if stands else self._run_trials(engine)
            verdicts.record(self.device, general, passed=self._failed_trials[engine] is None)
        return self._failed_trials[engine]

    def _run_trials(self, engine: Kernels) -> str | None:
        _log.info(f"Compiling and checking the {engine.name} kernel for {self.hardware}, once.")
        trials = engine.trials()
        jobs = [Job(engine, *trial.work) for trial in trials]
        for shape in _TRIAL_SHAPES:
            found = self._after_trial(jobs, shape, Program(engine))
            if (failure := first_failure(engine, trials, found)) is not None:
                return failure
        return None

    def _program_for(self, job: Job, in_shared: bool) -> Program:
        general = Program(job.engine)
        special = Program(job.engine, job.engine.on_cuda.switches(job.plan, in_shared))
        if job.rehearsal is None:
            return general
        if special not in self._is_right:
            doubt = self._doubt(special, job, in_shared)
            self._is_right[special] = doubt is None
            verdicts.record(self.device, special, passed=doubt is None)
            if doubt is not None:
                _log.warning(
                    f"On {self.hardware}, the {job.engine.name} kernel that is specialised for this run "
                    f"{doubt}. The general one gives the same numbers, more slowly."
                )
        return special if self._is_right[special] else general

    def _doubt(self, special: Program, job: Job, in_shared: bool) -> str | None:
        """Why the specialised kernel cannot be used. It must give the general one's bits in a rehearsal."""
        assert job.rehearsal is not None
        try:
            self.device.load(special)
        except Exception as error:  # a compiler can raise nearly anything, and that spoils no device
            return f"cannot be compiled ({one_line(error)})"
        if verdicts.has_passed(self.device, special):
            return None
        short = Job(job.engine, *job.rehearsal())
        if job.engine.on_cuda.switches(short.plan, in_shared) != special.switches:
            return "cannot be rehearsed"
        for size in _REHEARSED_SIZES:
            shape = Overrides(block_size=size, shared_bytes=None if in_shared else 0)
            (expected,) = self._after_trial([short], shape, Program(job.engine))
            if not expected[:, FINISHED].all():
                return "takes too long to rehearse"
            (found,) = self._after_trial([short], shape, special)
            if not np.array_equal(found, expected):
                return "gives other bits than the general one"
        return None
