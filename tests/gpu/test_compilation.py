"""NVRTC on the exact source and options that users get."""

import os

import pytest

from benchmarks import machine_code
from benchmarks.machine_code import ARCHITECTURES
from gpu.forms import forms
from gpumis.backends.cuda import geometry
from gpumis.engines import ENGINES


def forms_for(name, architecture):
    """Each form gets some architecture and each architecture some form, since all pairs take minutes."""
    every = list(forms(name))
    if os.environ.get("GPUMIS_EVERY_FORM"):
        return every
    turns = range(ARCHITECTURES.index(architecture), max(len(every), len(ARCHITECTURES)), len(ARCHITECTURES))
    return [every[turn % len(every)] for turn in turns]


@pytest.mark.parametrize("architecture", ARCHITECTURES)
@pytest.mark.parametrize("name", ENGINES)
def test_no_spills(name, architecture):
    engine = ENGINES[name]
    for switches in [(), *forms_for(name, architecture)]:
        used = machine_code.usage(architecture, engine, switches)
        assert used.spilled_bytes == used.stack_bytes == 0, switches
        assert used.static_shared_bytes <= engine.on_cuda.static_shared_bytes, switches


@pytest.mark.parametrize(("name", "L", "replicas"), [("passage", 4000, 500), ("sequential", 400, 5000)])
def test_half_of_a_multiprocessor_is_in_use(name, L, replicas):
    assert machine_code.steady_form(90, ENGINES[name], L, replicas)["occupancy"] >= 0.5


def test_block_size_follows_the_work():
    def threads(L, replicas):
        return geometry.block_size(ENGINES["passage"].on_cuda, L / 4, replicas, 12 * L, 80, 99 * 1024)

    assert threads(4000, 25) == 512
    assert threads(100, 10_000) == 32
    assert threads(400, 25) == 128
