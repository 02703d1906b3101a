"""What `gpumis doctor` reports."""

import math
import platform
from importlib import metadata

from gpumis.backends.base import Job, first_failure
from gpumis.backends.cpu import CpuBackend, processor_name
from gpumis.backends.cpu.target import has_avx512
from gpumis.engines import ENGINES
from gpumis.running.gpus import NoGpuError, trusted_gpus
from gpumis.running.workers import allowed_cores
from gpumis.version import release

_PACKAGES = ("numpy", "numba", "xarray", "zarr", "cupy", "cupy-cuda12x", "cupy-cuda13x", "distributed")


def _installed() -> list[str]:
    versions = []
    for name in _PACKAGES:
        versions += [f"{name} {each.version}" for each in metadata.distributions(name=name)][:1]
    return versions


def _cpu_failure() -> str | None:
    for engine in ENGINES.values():
        trials = engine.trials()
        found = CpuBackend(budget=300).advance([Job(engine, *trial.work) for trial in trials], math.inf)
        if (failure := first_failure(engine, trials, found)) is not None:
            return failure
    return None


def diagnose() -> tuple[list[str], bool]:
    """The lines of the report, and whether every self-check that could run has passed."""
    failure = _cpu_failure()
    verdict = f"FAILED ({failure})" if failure else "passed: short slices give the known answers"
    vectors = "with AVX-512" if has_avx512() else "no AVX-512"
    lines = [
        f"gpumis {release()}, Python {platform.python_version()}, {platform.system()} {platform.machine()}",
        ", ".join(_installed()),
        f"cpu:  {processor_name()}, {allowed_cores()} cores allowed, {vectors}",
        f"      self-check {verdict}",
    ]
    try:
        gpu, *others = trusted_gpus(ENGINES.values(), afresh=True)
    except NoGpuError as reason:
        lines += [f"cuda: not used: {reason}", "--backend auto takes the CPU."]
        return lines, failure is None and "self-check" not in str(reason)
    shared = f"{gpu.device.multiprocessors} multiprocessors, {gpu.device.shared_bytes // 1024} KiB shared"
    lines += [f"cuda: {gpu.hardware}, {shared}", "      self-check passed: it gives the known answers"]
    lines += [f"      {other.hardware} passed it too" for other in others]
    return [*lines, "--backend auto takes the GPU for each run that it should end sooner."], failure is None
