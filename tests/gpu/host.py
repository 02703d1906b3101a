"""The real CUDA source, built for the host, behind the interface of a device."""

import ctypes
import hashlib
import platform
import shutil
import subprocess
import time
from pathlib import Path

import filelock
import numpy as np

from gpumis.backends.cuda import source as sources
from gpumis.engines import ENGINES

HERE = Path(__file__).parent
ORDERS = ("ascending", "descending", "shuffled")
WRONG_LOGARITHM = "excess, LOG2_SERIES_0)", "excess, LOG2_SERIES_0 + 2e-7f)"
FLAGS = {
    "library": ["-O2", "-shared", "-fPIC"],
    "thread": ["-O1", "-g", "-fsanitize=thread"],
    "address": ["-O1", "-g", "-fsanitize=address,undefined", "-fno-sanitize-recover=all"],
}


def source():
    return sources.source(ENGINES.values())


def changed(old, new):
    assert source().count(old) == 1
    return source().replace(old, new)


def with_a_wrong_logarithm(directory):
    return build(directory, "library", changed(*WRONG_LOGARITHM))


def with_known_answers(text):
    return text + (HERE / "known_answers.cu").read_text()


def build(directory, kind, text=None):
    text = (
        (HERE / "emulator.h").read_text()
        + with_known_answers(text or source())
        + (HERE.parents[1] / "benchmarks/gpu/yardsticks.cu").read_text()
        + (HERE / "entry.cpp").read_text()
    )
    built = directory / f"{kind}-{hashlib.sha256(text.encode()).hexdigest()[:12]}"
    with filelock.FileLock(f"{built}.lock"):
        if not built.exists():
            options = [
                "-std=c++20",
                "-ffp-contract=off",
                "-fno-strict-aliasing",
                "-fcf-protection=none",
                *FLAGS[kind],
            ]
            subprocess.run(["g++", *options, "-x", "c++", "-", "-o", built], input=text.encode(), check=True)
    return built


class HostDevice:
    name, multiprocessors, shared_bytes = "emulator", 4, 48 * 1024

    def __init__(self, library, order="shuffled"):
        self.library, self.order = library, ORDERS.index(order)
        self.launches, self.barriers, self.loaded = [], 0, []
        self.identity, self.seconds = str(library), 0.0

    def upload(self, words):
        return words.copy()

    def assemble(self, size, parts):
        words = np.zeros(size, dtype=np.int64)
        for offset, part in parts:
            words[offset : offset + len(part)] = part
        return words

    def free_bytes(self):
        return 2**33

    def download(self, words):
        return words.copy()

    def load(self, program):
        """The general kernels of the library stand in for the specialised ones too."""
        if program not in self.loaded:
            self.loaded.append(program)

    def release(self):
        pass

    def launch(self, program, blocks, threads, shared_bytes, arguments):
        assert program in self.loaded
        started = time.perf_counter()
        self.run(program.engine.name, blocks, threads, shared_bytes, arguments)
        self.seconds += time.perf_counter() - started

    def wait(self):
        seconds, self.seconds = self.seconds, 0.0
        return seconds

    def run(self, kernel, blocks, threads, shared_bytes, arguments):
        self.launches.append((kernel, blocks, threads, shared_bytes))
        values = (ctypes.c_int64 * 3)(arguments[0].ctypes.data, arguments[1].ctypes.data, arguments[2])
        pointers = (ctypes.c_void_p * 3)(*(ctypes.addressof(values) + 8 * index for index in range(3)))
        # PyDLL keeps the GIL, since the emulator is not thread-safe.
        emulate = ctypes.PyDLL(self.library).emulate
        self.barriers += emulate(kernel.encode(), blocks, threads, shared_bytes, self.order, pointers)


class SanitizerError(Exception):
    pass


class SanitizedDevice(HostDevice):
    def __enter__(self):
        # Older sanitizers cannot live with the address randomisation of newer kernels.
        fixed = ["setarch", platform.machine(), "-R"]
        allowed = (
            shutil.which("setarch") and subprocess.run([*fixed, "true"], capture_output=True).returncode == 0
        )
        options = {
            "TSAN_OPTIONS": "halt_on_error=1",
            "ASAN_OPTIONS": "detect_leaks=0",
            "PATH": "/usr/bin:/bin",
        }
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        self.process = subprocess.Popen([*(fixed if allowed else []), self.library], env=options, **pipes)
        return self

    def __exit__(self, *_):
        report = self.process.communicate()[1].decode()
        if self.process.returncode or "Sanitizer" in report:
            raise SanitizerError(report)

    def run(self, kernel, blocks, threads, shared_bytes, arguments):
        memory, table, budget = arguments
        request = [ord(kernel[0]), blocks, threads, shared_bytes, self.order, budget, memory.size, table.size]
        self.process.stdin.write(
            np.array(request, dtype=np.int64).tobytes() + memory.tobytes() + table.tobytes()
        )
        self.process.stdin.flush()
        for array in (memory, table):
            array.flat = np.frombuffer(self.process.stdout.read(array.nbytes), dtype=np.int64).reshape(
                array.size
            )
