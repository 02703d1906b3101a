"""What the CUDA kernels cost, read from their machine code. It needs the test extra, and no GPU."""

import ctypes
import json
import re
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.source import OPTIONS, source
from gpumis.engines import ENGINES, open_page
from gpumis.ensembles import STEADY

ARCHITECTURES = (60, 70, 75, 80, 86, 89, 90, 100, 120)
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


def _compile(architecture: int) -> tuple[bytes, str]:
    nvrtc, program, size = _nvrtc(architecture), ctypes.c_void_p(), ctypes.c_size_t()

    def fetch(what: str) -> bytes:
        getattr(nvrtc, f"nvrtcGet{what}Size")(program, ctypes.byref(size))
        getattr(nvrtc, f"nvrtcGet{what}")(program, buffer := ctypes.create_string_buffer(size.value))
        return buffer.raw

    # cupy adds -ftz=true to whatever it is given.
    options = [
        each.encode() for each in (*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v")
    ]
    nvrtc.nvrtcCreateProgram(
        ctypes.byref(program), source(ENGINES.values()).encode(), b"gpumis.cu", 0, None, None
    )
    failed = nvrtc.nvrtcCompileProgram(program, len(options), (ctypes.c_char_p * len(options))(*options))
    if failed:
        raise RuntimeError(fetch("ProgramLog").decode())
    return fetch("CUBIN"), fetch("ProgramLog").decode()


def compile_for(architecture: int) -> tuple[bytes, dict[str, dict[str, int]]]:
    """The cubin, and what ptxas says of each kernel."""
    cubin, log = _compile(architecture)
    patterns = {
        "registers": r"Used (\d+) registers",
        "static_shared_bytes": r"(\d+) bytes smem",
        "stack_bytes": r"(\d+) bytes stack frame",
        "spilled_bytes": r"(\d+) bytes spill stores",
    }
    reports = log.split("Compiling entry function '")[1:]
    usage = {
        report.partition("'")[0]: {
            key: int(re.findall(pattern, report)[0]) for key, pattern in patterns.items()
        }
        for report in reports
    }
    return cubin, usage


def instructions(cubin: bytes, kernel: str) -> list[tuple[int, str]]:
    tools = _in_wheels("*/bin/cuobjdump")
    with tempfile.NamedTemporaryFile(suffix=".cubin") as file:
        Path(file.name).write_bytes(cubin)
        command = [tools, "-sass", "-fun", kernel, file.name]
        listing = subprocess.run(
            command, env={"PATH": str(tools.parent)}, capture_output=True, text=True, check=True
        )
    return [
        (int(address, 16), text)
        for address, text in re.findall(r"/\*([0-9a-f]{4,})\*/\s+(.*?)\s*;", listing.stdout)
    ]


def loops(code: list[tuple[int, str]]) -> list[list[str]]:
    """The body of every backward branch, shortest first."""
    jumps = [
        (int(match[1], 16), address)
        for address, text in code
        if (match := re.search(r"BRA\b.*0x(\w+)", text))
    ]
    return sorted(
        ([text for at, text in code if begin <= at <= end] for begin, end in jumps if begin < end), key=len
    )


def _count(body: list[str], word: str) -> int:
    return sum(word in text for text in body)


def _smallest(bodies: list[list[str]], wanted: Callable[[list[str]], object]) -> int:
    return len(next(body for body in bodies if wanted(body)))


def inner_loops(cubin: bytes) -> dict[str, int]:
    """Instructions in one turn of the loops that work in shared memory."""
    rows, attempts, words = (
        loops(instructions(cubin, kernel)) for kernel in ("passage", "sequential", "bundle")
    )
    return {
        "passage: first pass over 4 bonds": _smallest(
            rows, lambda body: _count(body, "F2I") == 4 and _count(body, "STS ") == 4
        ),
        "passage: second pass over 4 bonds": _smallest(
            rows, lambda body: _count(body, "F2I") >= 4 and _count(body, "STS.64")
        ),
        "passage: a step of the scan": _smallest(rows, lambda body: _count(body, "SHFL") == 4),
        "passage: a step of the walk's sum": _smallest(rows, lambda body: _count(body, "SHFL") == 2),
        "passage: the walk, with its draw": _smallest(
            rows, lambda body: _count(body, "VOTE") and _count(body, "STS")
        ),
        "sequential: a round": _smallest(
            attempts, lambda body: _count(body, "ATOMS") and _count(body, "STS.U8")
        ),
        "bundle: a round": _smallest(words, lambda body: _count(body, "ATOMS") and _count(body, "STS.64")),
    }


def occupancy(
    architecture: int, engine: str, usage: dict[str, int], L: int, replicas: int
) -> tuple[int, float]:
    """The block size on a device of 80 multiprocessors, and the share of its threads that can be in use."""
    most_threads, most_blocks, kibibytes = _CAPACITY[architecture]
    reserved, kernel = 1024 * (architecture >= 80), ENGINES[engine].on_cuda  # by the driver, in each block
    plan = open_page(STEADY.design(L=L, rho0=1.6, engine=ENGINES[engine].known_as, t_max=1).common, 0, 1).plan
    allowed = 48 * 1024 if architecture == 60 else kibibytes * 1024 - reserved
    words = kernel.lattice_words(plan)
    room = geometry.room_words(kernel, allowed)
    staged = 8 * words if words <= room else 0
    threads = geometry.block_size(kernel, kernel.useful_threads(plan), replicas, staged, 80, allowed)
    shared = staged + 8 * kernel.buffer_words(threads) + usage["static_shared_bytes"] + reserved
    blocks = min(
        most_blocks, kibibytes * 1024 // shared, 65536 // (-(-usage["registers"] // 8) * 8 * threads)
    )
    return threads, round(min(blocks * threads / most_threads, 1), 2)


def report(architecture: int) -> dict[str, Any]:
    cubin, usage = compile_for(architecture)
    shapes = {
        f"{engine}, {replicas} x L = {L}": occupancy(architecture, engine, usage[engine], L, replicas)
        for engine in usage
        for L, replicas in ((4000, 500), (1600, 62), (400, 10_000), (100, 10_000))
    }
    counts = inner_loops(cubin) if architecture >= 75 else {}  # CUDA 13's disassembler knows no older ones
    return {"architecture": f"sm_{architecture}", **usage, **counts, "threads_and_occupancy": shapes}


if __name__ == "__main__":
    for each in map(int, sys.argv[1:] or ARCHITECTURES):
        print(json.dumps(report(each)))
