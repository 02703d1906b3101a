"""NVRTC on the exact source and options that users get."""

import pytest

from benchmarks import machine_code
from gpumis.backends.cuda import geometry
from gpumis.engines import ENGINES


@pytest.mark.parametrize("architecture", machine_code.ARCHITECTURES)
def test_no_spills(architecture):
    cubin, usage = machine_code.compile_for(architecture)
    assert set(usage) == set(ENGINES)
    for kernel, used in usage.items():
        assert used["spilled_bytes"] == used["stack_bytes"] == 0
        assert used["static_shared_bytes"] <= ENGINES[kernel].on_cuda.static_shared_bytes
    if architecture == 86:
        assert min(machine_code.inner_loops(cubin).values()) > 5
    assert usage["passage"]["registers"] <= 64
    if architecture >= 70:
        assert machine_code.occupancy(architecture, "passage", usage["passage"], 4000, 500)[1] >= 0.5


def test_block_size_follows_the_work():
    def threads(L, replicas):
        return geometry.block_size(ENGINES["passage"].on_cuda, L / 4, replicas, 12 * L, 80, 99 * 1024)

    assert threads(4000, 25) == 512
    assert threads(100, 10_000) == 32
    assert threads(400, 25) == 128
