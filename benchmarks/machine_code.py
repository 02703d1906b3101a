"""What the CUDA kernels cost, read from their machine code. It needs the test extra, and no GPU."""

import json
import re
import subprocess
import sys
import tempfile
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from gpumis.backends.cuda import geometry
from gpumis.backends.cuda.source import OPTIONS, source
from gpumis.engines import ENGINES

ARCHITECTURES = (75, 80, 86, 89, 90, 100, 120)
# Threads, blocks and KiB of shared memory on one multiprocessor. All have 65536 registers.
_CAPACITY = {75: (1024, 16, 64), 80: (2048, 32, 164), 86: (1536, 16, 100), 90: (2048, 32, 228)}
_CAPACITY |= {89: (1536, 24, 100), 100: (2048, 32, 228), 120: (1536, 24, 100)}


def compile_for(architecture: int) -> tuple[bytes, dict[str, dict[str, int]]]:
    """The cubin, and what ptxas says of each kernel."""
    import cupy  # noqa: F401  It loads NVRTC from its wheel.
    from cupy_backends.cuda.libs import nvrtc

    program = nvrtc.createProgram(source(ENGINES.values()), "gpumis.cu", [], [])
    try:
        # cupy adds -ftz=true to whatever it is given.
        nvrtc.compileProgram(
            program, [*OPTIONS, "-ftz=true", f"-arch=sm_{architecture}", "--ptxas-options=-v"]
        )
    except nvrtc.NVRTCError as error:
        raise RuntimeError(nvrtc.getProgramLog(program)) from error
    patterns = {
        "registers": r"Used (\d+) registers",
        "static_shared_bytes": r"(\d+) bytes smem",
        "stack_bytes": r"(\d+) bytes stack frame",
        "spilled_bytes": r"(\d+) bytes spill stores",
    }
    reports = nvrtc.getProgramLog(program).split("Compiling entry function '")[1:]
    usage = {
        report.partition("'")[0]: {
            key: int(re.findall(pattern, report)[0]) for key, pattern in patterns.items()
        }
        for report in reports
    }
    return nvrtc.getCUBIN(program) + b"\0", usage


def instructions(cubin: bytes, kernel: str) -> list[tuple[int, str]]:
    tools = next(
        path
        for root in find_spec("nvidia").submodule_search_locations
        for path in Path(root).glob("*/bin/cuobjdump")
    )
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


def inner_loops(cubin: bytes) -> dict[str, float]:
    """Instruction counts of the loops that work in shared memory."""
    rows, attempts = (loops(instructions(cubin, kernel)) for kernel in ("passage", "sequential"))
    first = next(body for body in rows if _count(body, "F2I") == 4 and _count(body, "STS") == 4)
    second = next(body for body in rows if _count(body, "LDS") == 8 and _count(body, "STS") == 4)
    row = next(body for body in rows if _count(body, "SHFL") and _count(body, "STS.64") > 8)
    round_ = next(body for body in attempts if _count(body, "ATOMS") and _count(body, "STS.U8"))
    return {
        "instructions_per_hop": (len(first) + len(second)) / 4,
        "barriers_per_row": _count(row, "BAR."),
        "instructions_per_round": len(round_),
        "barriers_per_round": _count(round_, "BAR."),
    }


def occupancy(
    architecture: int, engine: str, usage: dict[str, int], L: int, replicas: int
) -> tuple[int, float]:
    """The block size on a device of 80 multiprocessors, and the share of its threads that can be in use."""
    most_threads, most_blocks, kibibytes = _CAPACITY[architecture]
    reserved = 1024 * (architecture >= 80)  # by the driver, in each block
    lattice = 16 * -(-L // 32) * 32 if engine == "passage" else L + 8
    threads = geometry.block_size(engine, L, replicas, lattice, 80, kibibytes * 1024 - reserved)
    shared = lattice + 8 * geometry.buffer_words(engine, threads) + usage["static_shared_bytes"] + reserved
    blocks = min(
        most_blocks, kibibytes * 1024 // shared, 65536 // (-(-usage["registers"] // 8) * 8 * threads)
    )
    return threads, round(min(blocks * threads / most_threads, 1), 2)


def report(architecture: int) -> dict[str, Any]:
    cubin, usage = compile_for(architecture)
    shapes = {
        f"{engine}, {replicas} x L = {L}": occupancy(architecture, engine, usage[engine], L, replicas)
        for engine in usage
        for L, replicas in ((4000, 25), (1000, 10_000), (100, 10_000))
    }
    return {
        "architecture": f"sm_{architecture}",
        **usage,
        **inner_loops(cubin),
        "threads_and_occupancy": shapes,
    }


if __name__ == "__main__":
    for each in map(int, sys.argv[1:] or ARCHITECTURES):
        print(json.dumps(report(each)))
