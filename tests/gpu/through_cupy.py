"""The comparisons that go through cupy."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest
from known_answers import KNOWN_ANSWERS
from support import RUNS, assert_same, small

import gpumis
from gpu import cases, host
from gpumis import cli
from gpumis.backends.cuda import CudaBackend
from gpumis.backends.cuda.device import Program
from gpumis.backends.cuda.source import OPTIONS
from gpumis.engines import ENGINES
from gpumis.running.gpus import trusted_gpus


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
            device.launch(Program(ENGINES["passage"]), 1, 32, 0, wrong)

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


def every_kernel(stand_in):
    import cupy

    def foreign(size):
        raise AssertionError("gpumis used the caller's allocator")

    with cupy.cuda.Stream(), cupy.cuda.using_allocator(foreign):
        (gpu,) = trusted_gpus(ENGINES.values(), afresh=True)
    assert not stand_in.unordered  # in the self-check, which ran under a stream of the caller's
    compare_with_the_cpu(gpu.device)
    assembled = gpu.device.assemble(5, [(1, np.array([7, 8])), (4, gpu.device.upload(np.array([9])))])
    assert gpu.device.download(assembled).tolist() == [0, 7, 8, 0, 9]
    assert gpu.device.free_bytes() >= 2**33
    assert all(image.startswith(b"\x7fELF") for image in stand_in.images)
    assert all(legal for _, _, legal in stand_in.launches)
    assert max(shared_bytes for _, shared_bytes, _ in stand_in.launches) > 48 * 1024
    print(*sorted({name for name, _, _ in stand_in.launches}))


def one_command(stand_in, line, old="", new=""):
    """With `old` replaced by `new` in the source."""
    text = Program.text
    Program.text = lambda program: text(program).replace(old, new)
    status = cli.run(line.split())
    print(json.dumps({"status": status, "loaded": stand_in.functions, "numba": "numba" in sys.modules}))


def as_gpumis(stand_in, *arguments):
    sys.exit(cli.run(list(arguments)))


def the_benchmark(stand_in, out):
    """All of it, with its commands on the stand-in too. It takes minutes, so no test runs it.

    With a library from `host.build`:
    PYTHONPATH=tests python -m gpu.stand_in_driver LIBRARY the_benchmark OUT
    """
    from benchmarks.gpu.__main__ import benchmark
    from gpu.rehearsal import tiny_scope

    on_the_stand_in = sys.executable, "-m", "gpu.stand_in_driver", sys.argv[1], "as_gpumis"
    benchmark(tiny_scope(gpumis=on_the_stand_in), Path(out))
    assert all(legal for _, _, legal in stand_in.launches)
