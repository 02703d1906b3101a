"""What `gpumis doctor` reports."""

import platform
from importlib import metadata

from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cpu.target import has_avx512
from gpumis.running.backend_choice import disagreement, other_gpus, trusted_gpu
from gpumis.running.workers import allowed_cores
from gpumis.version import release

_PACKAGES = ("numpy", "numba", "xarray", "zarr", "cupy", "cupy-cuda12x", "cupy-cuda13x", "distributed")


def _installed() -> list[str]:
    versions = []
    for name in _PACKAGES:
        versions += [f"{name} {each.version}" for each in metadata.distributions(name=name)][:1]
    return versions


def diagnose() -> tuple[list[str], bool]:
    """The lines of the report, and whether every self-check that could run has passed."""
    cpu = CpuBackend(budget=300)
    fault = disagreement(cpu)
    gpu = trusted_gpu()
    verdict = f"FAILED ({fault})" if fault else "passed: short slices give the bits of one long one"
    lines = [
        f"gpumis {release()}, Python {platform.python_version()}, {platform.system()} {platform.machine()}",
        ", ".join(_installed()),
        f"cpu:  {cpu.hardware}, {allowed_cores()} cores allowed, {'with' if has_avx512() else 'no'} AVX-512",
        f"      self-check {verdict}",
    ]
    if isinstance(gpu, str):
        lines += [f"cuda: not used: {gpu}", "--backend auto takes the CPU."]
        return lines, fault is None and "self-check" not in gpu
    shared = f"{gpu.device.multiprocessors} multiprocessors, {gpu.device.shared_bytes // 1024} KiB shared"
    lines += [f"cuda: {gpu.hardware}, {shared}", "      self-check passed: it gives the CPU's bits"]
    lines += [f"      {other.hardware} passed it too" for other in other_gpus()]
    return [*lines, "--backend auto takes the GPU, unless the ensemble is small."], fault is None
