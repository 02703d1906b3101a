import json
import os
import sys
from importlib.util import find_spec

import pytest
from support import assert_same, python

import gpumis
from gpu import host, through_cupy
from gpumis.engines import ENGINES
from gpumis.running.gpus import NoGpuError, trusted_gpus


@pytest.fixture
def on_the_stand_in(tmp_path):
    """cupy's wheels come later than each new Python, so CUPY_PYTHON may name an older one that has them."""
    interpreter = os.environ.get("CUPY_PYTHON", sys.executable)
    if interpreter == sys.executable and find_spec("cupy") is None and "CI" not in os.environ:
        pytest.skip("cupy is not installed, and CUPY_PYTHON is not set")
    return lambda *arguments, **variables: python(
        "-m", "gpu.stand_in_driver", *arguments, interpreter=interpreter, cwd=tmp_path, **variables
    )


def test_every_kernel_over_the_stand_in_driver(on_the_stand_in, library, tmp_path):
    (tmp_path / "file").touch()
    unwritable = str(tmp_path / "file" / "cache")  # as in a home that is read-only
    launched = on_the_stand_in(library, "every_kernel", CUPY_CACHE_DIR=unwritable)
    assert launched.split() == ["bundle", "cavity", "known_answers", "passage", "sequential"]


def test_a_run_loads_only_its_own_kernel(on_the_stand_in, library, build_directory, tmp_path):
    line = "ensemble fpt --rho0 1.6 -L 40,50 --replicas 500 --t-max 9 --seed 1 --backend cuda --overwrite"
    caches = {"NUMBA_CACHE_DIR": str(tmp_path / "numba"), "CUPY_CACHE_DIR": str(tmp_path / "cupy")}

    def run(library, *change):
        printed = on_the_stand_in(library, "one_command", f"{line} --out run.zarr", *change, **caches)
        return json.loads(printed.splitlines()[-1])

    # At first the general kernel gives the known answers, and is held against the specialised one.
    assert run(library) == {"status": 0, "loaded": ["passage", "passage"], "numba": False}
    assert run(library) == {"status": 0, "loaded": ["passage"], "numba": False}
    expected = gpumis.first_passage(rho0=1.6, L=[40, 50], replicas=500, t_max=9, seed=1, backend="cpu")
    assert_same(gpumis.open(tmp_path / "run.zarr"), expected)
    faulty = host.with_a_wrong_logarithm(build_directory)
    assert run(faulty, *host.WRONG_LOGARITHM) == {"status": 2, "loaded": ["passage"], "numba": False}


def test_on_a_real_gpu():
    try:
        gpu, *_ = trusted_gpus(ENGINES.values(), afresh=True)
    except NoGpuError as reason:
        if "self-check" in str(reason):
            raise
        pytest.skip(str(reason))
    through_cupy.compare_with_the_cpu(gpu.device)
