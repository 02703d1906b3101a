"""The comparisons that go through cupy."""

import numpy as np
import pytest
from known_answers import KNOWN_ANSWERS
from support import RUNS, assert_same, small

import gpumis
from gpu import cases, host
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.source import OPTIONS
from gpumis.engines import ENGINES


def compare_with_the_cpu(device):
    import cupy

    lines = device.upload(np.array([line for line, _ in KNOWN_ANSWERS]))
    kernel = cupy.RawKernel(host.with_known_answers(host.source()), "known_answers", OPTIONS)
    kernel((len(KNOWN_ANSWERS),), (32,), (lines, lines, np.int64(0)))
    cupy.cuda.get_current_stream().synchronize()
    assert device.download(lines)[:, :4].tolist() == [expected for _, expected in KNOWN_ANSWERS]
    for wrong in (
        (lines, lines),
        (lines, lines, 5),
        (lines, lines[:, ::2], np.int64(5)),
        (lines, np.zeros(3, int), np.int64(5)),
    ):
        with pytest.raises(TypeError, match="signature"):
            device.launch("passage", 1, 32, 0, wrong)

    for engine in ENGINES:
        for options in ({}, {"block_size": 32, "shared_bytes": 0, "budget": 5000}):
            cases.assert_same_bits(CudaBackend(device, **options), engine)
    for ensemble, engine in RUNS:
        found = small(ensemble, engine=engine, backend="cuda")
        assert found.attrs["backend"] == "cuda"
        assert_same(found, small(ensemble, engine=engine))
    # Past 48 KiB of shared memory, and past all that any device has.
    for engine, L in (("passage", [4500, 20_000]), ("sequential", [45_000, 300_000])):
        options = {
            "L": L,
            "rho0": 1.3,
            "t_max": 0.5,
            "samples": 3,
            "replicas": 1,
            "seed": 1,
            "engine": engine,
        }
        assert_same(gpumis.msd(**options, backend="cuda"), gpumis.msd(**options, backend="cpu"))
    options = {
        "L": [390, 2000],
        "rho0": 1.3,
        "t_max": 0.5,
        "blocks": 1,
        "replicas": 1,
        "seed": 1,
        "copies": 512,
    }
    assert_same(gpumis.steady(**options, backend="cuda"), gpumis.steady(**options, backend="cpu"))
