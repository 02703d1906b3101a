"""The folder in which cupy keeps its compiled code."""

import pytest
from support import python

# As cupy does when it is imported, which zarr does too.
CUPY = """
import os
FOLDER = os.environ.get("CUPY_CACHE_DIR", os.path.expanduser("~/.cupy/kernel_cache"))
os.makedirs(FOLDER, exist_ok=True)
"""


@pytest.mark.parametrize("setting", ["", "elsewhere"])
def test_an_empty_setting_means_the_default(setting, tmp_path):
    (tmp_path / "cupy.py").write_text(CUPY)
    program = "import gpumis, cupy; print(cupy.FOLDER)"
    folder = python("-c", program, cwd=tmp_path, HOME=str(tmp_path), CUPY_CACHE_DIR=setting).strip()
    assert folder == (setting or str(tmp_path / ".cupy" / "kernel_cache"))
