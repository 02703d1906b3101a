import os
import sys
from importlib.util import find_spec

import pytest
from support import python

from gpu import host, through_cupy
from gpumis.running.backend_choice import trusted_gpu


def test_over_the_stand_in_driver(build_directory, tmp_path):
    """cupy's wheels come later than each new Python, so CUPY_PYTHON may name an older one that has them."""
    interpreter = os.environ.get("CUPY_PYTHON", sys.executable)
    if interpreter == sys.executable and find_spec("cupy") is None and "CI" not in os.environ:
        pytest.skip("cupy is not installed, and CUPY_PYTHON is not set")
    library = host.build(build_directory, "library")
    (tmp_path / "file").touch()
    unwritable = str(tmp_path / "file" / "cache")  # as in a home that is read-only
    launched = python(
        "-m", "gpu.stand_in_driver", library, interpreter=interpreter, CUPY_CACHE_DIR=unwritable
    )
    assert launched.split() == ["bundle", "cavity", "known_answers", "passage", "sequential"]


def test_on_a_real_gpu_or_say_why_there_is_none():
    if isinstance(gpu := trusted_gpu(), str):
        assert "self-check" not in gpu
        assert "no usable GPU" in gpu or "not installed" in gpu
    else:
        through_cupy.compare_with_the_cpu(gpu.device)
