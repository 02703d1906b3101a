"""The CUDA source, exactly as cupy gets it."""

from collections.abc import Collection
from pathlib import Path
from types import ModuleType

import numpy as np

from gpumis.backends.base import Kernels, Switches
from gpumis.backends.cuda import geometry
from gpumis.random import streams

OPTIONS = ("--std=c++17", "--fmad=false")
_COMMON = ("block.cuh", "philox.cuh", "schedule.cuh")


def kernel_directory() -> Path:
    """Inside the package when it is installed, and beside it in a checkout."""
    package = Path(__file__).parents[2]
    return package / "kernels" if (package / "kernels").is_dir() else package.parent / "kernels"


def _constants(*modules: ModuleType) -> list[str]:
    return [
        f"constexpr {'int' if value < 2**31 else 'long long'} {name} = {value};"
        for module in modules
        for name, value in vars(module).items()
        if name.isupper() and isinstance(value, int)
    ]


def _files(folder: str, names: tuple[str, ...]) -> list[str]:
    return [
        f'#line 1 "{folder}/{name}"\n{(kernel_directory() / folder / name).read_text()}' for name in names
    ]


def _definitions(switches: Switches) -> list[str]:
    if not switches:
        return ["#define SWITCH(name, at_run_time) (at_run_time)"]
    constants = [f"constexpr int FIXED_{name} = {int(value)};" for name, value in switches]
    return ["#define SPECIALISED", "#define SWITCH(name, at_run_time) (FIXED_##name)", *constants]


def source(engines: Collection[Kernels], switches: Switches = ()) -> str:
    """One joined text, since cupy's cache would not notice a change in an included file.

    Without `switches` the kernels are the general ones, which serve every plan.
    """
    parts = _definitions(switches)
    parts += _constants(streams, geometry, *dict.fromkeys(engine.on_cuda.layouts[0] for engine in engines))
    parts += [
        f"constexpr float LOG2_SERIES_{power} = {float(np.float32(term)).hex()}f;"
        for power, term in enumerate(streams.LOG2_SERIES)
    ]
    parts += _files("common", _COMMON)
    for engine in engines:
        own = [*_constants(*engine.on_cuda.layouts[1:]), *_files(engine.name, engine.on_cuda.files)]
        parts += [f"namespace {engine.name}_engine {{", *own, "}"]
    return "\n".join(parts) + "\n"
