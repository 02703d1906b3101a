"""Compiled kernels on other processors, and in caches that are shared, damaged or unwritable."""

import numpy as np
import pytest
from support import ALL_ENGINES, assert_same, python, small

from gpumis.backends.cpu import code_cache, machine_code

ENTRY = "gpumis.engines.bundle.kernel.advance"
RUNS = "runs = [support.small('steady', engine=name, replicas=9, threads=1) for name in support.ALL_ENGINES];"


def assert_same_as_here(prelude, folder, **variables):
    python(
        "-c",
        f"{prelude}; import pickle, support; {RUNS} pickle.dump(runs, open('runs', 'wb'))",
        cwd=folder,
        **variables,
    )
    for engine, found in zip(ALL_ENGINES, np.load(folder / "runs", allow_pickle=True), strict=True):
        assert_same(found, small("steady", engine=engine, replicas=9))


def test_a_generic_processor_with_no_writable_cache(tmp_path):
    """No AVX and no fused multiply-add."""
    (tmp_path / "file").touch()
    assert_same_as_here(
        "pass",
        tmp_path,
        NUMBA_CPU_NAME="generic",
        NUMBA_CPU_FEATURES="",
        NUMBA_CACHE_DIR=str(tmp_path / "file"),
    )


def test_the_code_for_the_other_vector_width(tmp_path):
    """The AVX-512 code on a processor that lacks it, or the reverse. LLVM lowers either to what there is."""
    prelude = (
        "from gpumis.backends.cpu import target; other = not target.has_avx512(); target.has_avx512 = "
        "lambda: other;"
        "import gpumis.backends.cpu.lanes as lanes; lanes.in_step = lambda vectors: vectors"
    )
    assert_same_as_here(prelude, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))


def test_each_processor_and_compiler_has_its_own_file(monkeypatch):
    names, (model, features) = {code_cache.file_name(ENTRY)}, code_cache.processor()
    for other in (("znver1", features), (model, features + ",+avx512f")):
        monkeypatch.setattr(code_cache, "processor", lambda other=other: other)
        names.add(code_cache.file_name(ENTRY))
    monkeypatch.setattr(code_cache.metadata, "version", lambda _: "0.0")
    assert len(names | {code_cache.file_name(ENTRY)}) == 4


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-9], lambda data: b"", lambda data: data[:99] + b"?" + data[100:]]
)
def test_a_damaged_file_costs_a_compilation(damage, tmp_path, monkeypatch, caplog):
    expected = small("steady", engine="bundle")
    compiled = code_cache.read(name := code_cache.file_name(ENTRY))
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(machine_code, "_loaded", {})
    monkeypatch.setattr("gpumis.backends.cpu.compiling.object_code", lambda _: compiled)
    code_cache.write(name, *compiled)
    (file := tmp_path / "gpumis" / name).write_bytes(damage(file.read_bytes()))
    caplog.set_level("INFO", "gpumis")
    assert_same(small("steady", engine="bundle"), expected)
    assert "Compiling bundle" in caplog.text
    assert code_cache.read(name) == compiled


def test_a_warm_run_never_imports_the_compiler():
    small("fpt", replicas=2)
    assert (
        python("-c", "import sys, support; support.small('fpt', replicas=2); print('numba' in sys.modules)")
        == "False\n"
    )
