"""What the CUDA kernels take of a multiprocessor, from the compiler. It needs the test extra alone."""

import ctypes
import json
import math
import re
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple

from gpumis.backends.base import Switches
from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.source import OPTIONS, source
from gpumis.engines import ENGINES, open_page
from gpumis.engines.base import Engine
from gpumis.ensembles import STEADY

ARCHITECTURES = (60, 70, 75, 80, 86, 89, 90, 100, 120)
_SHAPES = ((4000, 500), (1600, 62), (400, 10_000), (100, 10_000))  # L and replicas
# Threads, blocks and KiB of shared memory on one multiprocessor. All have 65536 registers.
_CAPACITY = {60: (2048, 32, 64), 70: (2048, 32, 96), 75: (1024, 16, 64), 80: (2048, 32, 164)}
_CAPACITY |= {
    86: (1536, 16, 100),
    89: (1536, 24, 100),
    90: (2048, 32, 228),
    100: (2048, 32, 228),
    120: (1536, 24, 100),
}


def _in_wheels(pattern: str) -> Path | None:
    return next(
        (
            path
            for root in find_spec("nvidia").submodule_search_locations
            for path in Path(root).glob(pattern)
        ),
        None,
    )


@cache
def _nvrtc(architecture: int) -> ctypes.CDLL:
    """CUDA 13's where it is installed and knows the architecture, and otherwise CUDA 12's."""
    path = (architecture >= 75 and _in_wheels("*/lib/libnvrtc.so.13")) or _in_wheels("*/lib/libnvrtc.so.12")
    return ctypes.CDLL(str(path))


def _compiler_log(architecture: int, text: str) -> str:
    nvrtc, program, size = _nvrtc(architecture), ctypes.c_void_p(), ctypes.c_size_t()
    # cupy adds -ftz=true to whatever it is given.
    options = [
        each.encode() for each in (*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v")
    ]
    nvrtc.nvrtcCreateProgram(ctypes.byref(program), text.encode(), b"gpumis.cu", 0, None, None)
    failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    nvrtc.nvrtcGetProgramLogSize(program, ctypes.byref(size))
    nvrtc.nvrtcGetProgramLog(program, log := ctypes.create_string_buffer(size.value))
    nvrtc.nvrtcDestroyProgram(ctypes.byref(program))
    if failed:
        raise RuntimeError(log.value.decode())
    return log.value.decode()


class Usage(NamedTuple):
    registers: int
    static_shared_bytes: int
    stack_bytes: int
    spilled_bytes: int


@cache
def usage(architecture: int, engine: Engine, switches: Switches = ()) -> Usage:
    """What ptxas says of an engine's kernel: the general one, or the form that these switches give."""
    log = _compiler_log(architecture, source([engine], switches))
    units = ("registers", "bytes smem", "bytes stack frame", "bytes spill stores")
    return Usage(*(int(re.findall(rf"(\d+) {unit}", log)[0]) for unit in units))


def steady_form(architecture: int, engine: Engine, L: int, replicas: int) -> dict[str, float]:
    """What the kernel for a `steady` run takes, and how it fills a device of 80 multiprocessors."""
    most_threads, most_blocks, kibibytes = _CAPACITY[architecture]
    reserved = 1024 * (architecture >= 80)  # by the driver, in each block
    allowed = 48 * 1024 if architecture == 60 else kibibytes * 1024 - reserved
    kernel = engine.on_cuda
    p11 = 0.3 if engine.name == "cavity" else 0
    point = STEADY.design(L=L, rho0=1.6, p11=p11, engine=engine.known_as, t_max=1).common
    plan = open_page(point, 0, 1).plan
    words = kernel.lattice_words(plan)
    in_shared = words <= geometry.room_words(kernel, allowed)
    staged = 8 * words * in_shared
    threads = geometry.block_size(kernel, kernel.useful_threads(plan), replicas, staged, 80, allowed)
    used = usage(architecture, engine, kernel.switches(plan, in_shared))
    shared = staged + 8 * kernel.buffer_words(threads) + used.static_shared_bytes + reserved
    registers = 8 * math.ceil(used.registers / 8) * threads
    blocks = min(most_blocks, kibibytes * 1024 // shared, 65536 // registers)
    occupancy = round(min(blocks * threads / most_threads, 1), 2)
    return {"registers": used.registers, "shared_bytes": shared, "threads": threads, "occupancy": occupancy}


if __name__ == "__main__":
    for architecture in map(int, sys.argv[1:] or ARCHITECTURES):
        for engine in ENGINES.values():
            for L, replicas in _SHAPES:
                shape = {
                    "architecture": f"sm_{architecture}",
                    "kernel": engine.name,
                    "L": L,
                    "replicas": replicas,
                }
                print(json.dumps(shape | steady_form(architecture, engine, L, replicas)))
