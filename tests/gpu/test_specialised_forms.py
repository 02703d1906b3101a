"""Kernels with their switches as constants, run by the emulator, against numba."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest

from gpu.forms import forms
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda.source import source
from gpumis.engines import ENGINES, layout, open_page
from gpumis.ensembles import FPT

BUDGET = 5000
ENTRY = """
extern "C" void run_block(i64* memory, i64* table, int threads, int shared_bytes, i64 budget) {
    void* arguments[] = {&memory, &table, &budget};
    emulator::launch(KERNEL, 1, threads, shared_bytes, emulator::SHUFFLED, arguments);
}
"""
OPTIONS = "-std=c++20 -O1 -shared -fPIC -ffp-contract=off -fno-strict-aliasing -fcf-protection=none"


def covering_forms(name):
    """A few, in which every switch takes every value that it has in the cases."""
    wanted = {switch for form in forms(name) for switch in form}
    while wanted:
        form = max(forms(name), key=lambda form: len(wanted.intersection(form)))
        wanted -= set(form)
        yield form


def build(name, switches, library):
    text = Path(__file__).with_name("emulator.h").read_text() + source([ENGINES[name]], switches) + ENTRY
    command = ["g++", *OPTIONS.split(), f"-DKERNEL={name}_engine::{name}", "-x", "c++", "-", "-o", library]
    subprocess.run(command, input=text.encode(), check=True)
    run_block = ctypes.PyDLL(library).run_block
    run_block.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int, ctypes.c_int64]
    return run_block


def finish(run_block, job, threads, in_shared):
    """The last state of the first replica, and the launches that it took."""
    kernel = job.engine.on_cuda
    words = kernel.lattice_words(job.plan)
    begin = job.plan.size
    end = begin + job.states.shape[1]
    memory = np.concatenate([job.plan, job.states[0], np.zeros(words + 1, dtype=np.int64)])
    table = np.array([0, begin, 0 if in_shared else end + end % 2, 0])
    shared_bytes = 8 * (words * in_shared + kernel.buffer_words(threads))
    launches = 0
    while not table[-1]:
        launches += 1
        run_block(memory.ctypes.data, table.ctypes.data, threads, shared_bytes, BUDGET)
    return memory[begin:end], launches


@pytest.mark.parametrize("name", ENGINES)
def test_same_bits(name, tmp_path):
    for index, switches in enumerate(covering_forms(name)):
        run_block = build(name, switches, tmp_path / f"{index}.so")
        for use in forms(name)[switches]:
            (wanted,) = CpuBackend().advance([use.job], np.inf)
            found, _ = finish(run_block, *use)
            np.testing.assert_array_equal(found, wanted[0], err_msg=str(switches))


@pytest.mark.parametrize(("start", "target"), [(0.3, 0.8), (0.7, 0.2)])
def test_a_small_block_finds_a_distant_guard_of_the_target(start, target, tmp_path):
    """With few 0s and 2s, none may lie near the target. Attempts on one thread would use up the budget."""
    setup = {"rho0": 1.02, "rhoL": 0.98, "L": 1000, "engine": "sequential", "seed": 1}
    page = open_page(FPT.design(**setup, start=start, target=target, t_max=50).common, 0, 1)
    job = Job(ENGINES["sequential"], page.plan, page.first_states(np.arange(1)))
    switches = job.engine.on_cuda.switches(job.plan, True)
    run_block = build("sequential", switches, tmp_path / "kernel.so")
    found, launches = finish(run_block, job, 32, True)
    np.testing.assert_array_equal(found, CpuBackend().advance([job], np.inf)[0][0])
    assert launches * BUDGET < 1.5 * found[layout.STATE_STEP]
