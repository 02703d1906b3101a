"""Compiled kernels on other processors, and in caches that are shared, damaged or unwritable."""

import numpy as np
import pytest
from support import ALL_ENGINES, assert_same, python, small

from gpumis import RunError
from gpumis.backends.cpu import code_cache
from gpumis.backends.cpu.emitting import compiled
from gpumis.backends.cpu.kernel import CpuKernel

KERNEL = "gpumis.engines.bundle.kernel.advance"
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
    """No AVX, no fused multiply-add, and none of the typed pointers that llvmlite is giving up."""
    (tmp_path / "file").touch()
    assert_same_as_here(
        "pass",
        tmp_path,
        NUMBA_CPU_NAME="generic",
        NUMBA_CPU_FEATURES="",
        NUMBA_CACHE_DIR=str(tmp_path / "file"),
        LLVMLITE_ENABLE_IR_LAYER_TYPED_POINTERS="0",
    )


def test_the_code_for_the_other_vector_width(tmp_path):
    """The AVX-512 code on a processor that lacks it, or the reverse. LLVM lowers either to what there is."""
    prelude = (
        "from gpumis.backends.cpu import target; other = not target.has_avx512(); target.has_avx512 = "
        "lambda: other;"
        "import gpumis.backends.cpu.lanes as lanes; lanes.in_step = lambda vectors: vectors"
    )
    assert_same_as_here(prelude, tmp_path, NUMBA_CACHE_DIR=str(tmp_path))


def test_each_processor_compiler_setting_and_source_has_its_own_seal(monkeypatch, tmp_path):
    seen, (model, features) = [code_cache.fingerprint(KERNEL)], code_cache.processor()
    (edited := tmp_path / "lanes.py").write_text("WIDTH = 4")
    sources = code_cache._sources("gpumis.engines.sequential.kernel.advance")
    shaping = {"attempts.py", "schedule.py", "lanes.py", "streams.py", "limits.py", "target.py"}
    assert shaping <= {file.name for file in sources}
    for change in (
        lambda: monkeypatch.setattr(code_cache, "processor", lambda: ("znver1", features)),
        lambda: monkeypatch.setattr(code_cache, "processor", lambda: (model, features + ",+avx512f")),
        lambda: monkeypatch.setattr(code_cache.metadata, "version", lambda _: "0.0"),
        lambda: monkeypatch.setenv("NUMBA_OPT", "0"),
        lambda: monkeypatch.setattr(code_cache, "_sources", lambda _: [*sources, edited]),
    ):
        change()
        seen.append(code_cache.fingerprint(KERNEL))
    assert len(set(seen)) == len(seen)


@compiled
def double(plan, states, count, width, scratch, budget):
    states[0] = 2 * plan[0]
    return budget


@pytest.fixture
def fresh_kernel(tmp_path, monkeypatch, caplog):
    """Run a tiny kernel as a new process would. Return whether it had to be compiled."""
    monkeypatch.setattr(code_cache, "writable_folder", lambda: tmp_path)
    monkeypatch.setattr(code_cache, "_sources", lambda _: [])
    caplog.set_level("INFO", "gpumis")

    def run(known_answer=42):
        def answer():
            kernel(np.array([21]), states := np.zeros((1, 1), dtype=np.int64), 1, 1)
            return states[0, 0]

        caplog.clear()
        kernel = CpuKernel(f"{__name__}.double", lambda: answer() == known_answer)
        assert answer() == 42
        return "Compiling" in caplog.text

    return run


def _flip_a_byte(data):
    middle = len(data) // 2
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


@pytest.mark.parametrize("damage", [lambda data: data[:-9], lambda data: b"", _flip_a_byte])
def test_a_damaged_file_costs_one_compilation(damage, fresh_kernel, tmp_path):
    assert (fresh_kernel(), fresh_kernel()) == (True, False)
    (seal,) = tmp_path.glob("*.checksum")
    for index in range(4):
        entry = code_cache.verified_entry(seal)
        files = [seal, entry, *code_cache._compiled_files(entry)]
        files[index].write_bytes(damage(files[index].read_bytes()))
        assert (fresh_kernel(), fresh_kernel()) == (True, False)


def test_code_that_gives_a_wrong_answer_is_neither_used_nor_kept(fresh_kernel, tmp_path):
    with pytest.raises(RunError, match="gives wrong numbers"):
        fresh_kernel(known_answer=43)
    assert not list(tmp_path.glob("*.checksum"))
    assert fresh_kernel()


def test_a_miscompiled_engine_is_caught(tmp_path):
    script = (
        "from gpumis.random import streams; import gpumis.backends.cpu.philox as vectors, types, support;"
        "vectors.streams = types.SimpleNamespace(**{**vars(streams), 'PHILOX_W1': 1});"
        "import gpumis.engines.starting as starting; starting._WORTH_COMPILING = 2**62;"  # or it fails first
        "support.small('steady', engine='bundle')"
    )
    with pytest.raises(AssertionError, match=r"RunError: The bundle kernel .* gives wrong numbers"):
        python("-c", script, NUMBA_CACHE_DIR=str(tmp_path))


def test_without_the_compiler_a_warm_cache_serves_and_a_cold_one_says_why(tmp_path):
    small("fpt", replicas=2)
    script = "import support; support.small('fpt', replicas=2)"
    python("-c", script, NUMBA_DISABLE_JIT="1")
    with pytest.raises(AssertionError, match="RunError: NUMBA_DISABLE_JIT is set"):
        python("-c", script, NUMBA_DISABLE_JIT="1", NUMBA_CACHE_DIR=str(tmp_path))


def test_the_processor_in_a_file_of_numba_settings(tmp_path, monkeypatch):
    (tmp_path / ".numba_config.yaml").write_text("cpu_name: generic\n")
    script = "from gpumis.backends.cpu.target import processor; import numba"
    script += "; print(*processor(), numba.config.CPU_NAME)"
    assert python("-c", script, cwd=tmp_path).split() == ["generic", "generic"]


def test_no_code_is_kept_inside_the_package(tmp_path, monkeypatch):
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    assert code_cache.writable_folder() == tmp_path / "gpumis"
