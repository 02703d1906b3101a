"""The backends, and the choice between them."""

from gpumis.backends.base import Backend
from gpumis.backends.cpu import CpuBackend
from gpumis.errors import InputError


def choose_backend(requested: str) -> tuple[Backend, str | None]:
    """The backend, and why `auto` did not take a GPU."""
    if requested == "cpu":
        return CpuBackend(), None
    from gpumis.backends.cuda import trusted_gpu

    gpu = trusted_gpu()
    if not isinstance(gpu, str):
        return gpu, None
    if requested == "cuda":
        raise InputError(f"`backend` cuda cannot run: {gpu}. Use `backend` cpu, or see gpumis doctor.")
    return CpuBackend(), gpu
