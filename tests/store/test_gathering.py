"""The writer takes outputs in any order, writes a whole chunk once, and holds only so much."""

import errno
from collections import Counter

import numpy as np
import pytest
import zarr
from support import assert_same, small, stop_early

import gpumis
from gpumis.store import gathering, layout
from gpumis.store.arrays import lay_out
from gpumis.store.folder import DurableStore
from gpumis.store.stored_experiment import experiment_of
from gpumis.store.writer import Memory, Output, Writer

PAGE_LENGTH = 2
SIZES = {"apart": [9, 20], "shared": list(range(5, 17))}


@pytest.fixture(autouse=True)
def small_chunks(monkeypatch):
    monkeypatch.setattr(layout, "_LEAST_CHUNK_BYTES", 1)
    monkeypatch.setattr(layout, "_FEW_CHUNKS", 7)


@pytest.fixture
def writes(monkeypatch):
    """How often each chunk has been written."""
    counts = Counter()
    original = DurableStore.set

    async def counted(self, key, value):
        counts.update([key] if "/c." in key else [])
        await original(self, key, value)

    monkeypatch.setattr(DurableStore, "set", counted)
    return counts


def begin(path, sizes, seed=0):
    """A writer, and made-up outputs for all of its store, in random batches and in random order."""
    counts = [11 + size % 3 for size in sizes]
    ds = small("steady", L=sizes, replicas=counts, t_max=1, blocks=3)
    arrays = layout.Layout(experiment_of(ds.attrs, ds))
    group = lay_out(DurableStore(path), arrays, PAGE_LENGTH, {})
    rng = np.random.default_rng(seed)
    outputs = []
    for index, point in enumerate(arrays.experiment.points):
        for page, records in enumerate((2, 1)):
            for replicas in np.array_split(rng.permutation(point.replicas), rng.integers(1, 6)):
                values = {
                    "density": rng.random((len(replicas), records, point.chain.sites)),
                    "current": rng.random((len(replicas), records)),
                }
                outputs.append(Output(index, page, page * PAGE_LENGTH, replicas, values))
    rng.shuffle(outputs)
    return Writer(group, arrays, PAGE_LENGTH, path, lambda: None), outputs


def assert_holds(writer, outputs):
    memory = Memory(writer.layout, PAGE_LENGTH)
    for output in outputs:
        memory.add(output)
    for name in ("density", "current", "done"):
        np.testing.assert_array_equal(zarr.open_array(writer.path / name)[...], memory.dataset({})[name])


@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_each_chunk_is_written_once(sizes, path, writes):
    writer, outputs = begin(path, sizes)
    for output in outputs:
        writer.add(output)
    assert not any(key.startswith("done") for key in writes)
    writer.flush()
    writer.flush()
    assert_holds(writer, outputs)
    assert len(writes) > 20
    assert set(writes.values()) == {1}


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("sizes", SIZES.values(), ids=SIZES)
def test_flushes_repeats_and_a_cap_on_memory_lose_nothing(sizes, seed, path, monkeypatch):
    monkeypatch.setattr(gathering, "MOST_GATHERED_BYTES", 2000)
    writer, outputs = begin(path, sizes, seed)
    rng = np.random.default_rng(seed)
    for count, output in enumerate(outputs, 1):
        writer.add(output)
        writer.add(outputs[rng.integers(count)])  # as after the loss of a worker
        held = [values for chunk in writer._gatherer._chunks.values() for _, values in chunk.pieces]
        assert sum(values.nbytes for values in held) <= 2000
        if count in (len(outputs) // 2, len(outputs)):
            writer.flush()
            assert_holds(writer, outputs[:count])


def test_a_write_that_failed_in_the_background_is_never_vouched_for(path, monkeypatch):
    writer, outputs = begin(path, SIZES["apart"])

    async def full(self, key, value):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(DurableStore, "set", full)
        with pytest.raises(OSError, match="No space"):
            [*map(writer.add, outputs), writer.flush()]
    with pytest.raises(OSError, match="No space"):
        writer.flush()
    assert not zarr.open_array(path / "done")[...].any()


def test_a_store_keeps_the_chunks_that_it_was_made_with(path, monkeypatch):
    stop_early(monkeypatch, "steady", path, replicas=9)
    before = zarr.open_array(path / "density").chunks
    monkeypatch.setattr(layout, "_LEAST_CHUNK_BYTES", 2**18)
    assert_same(gpumis.resume(path, replicas=12), small("steady", replicas=12))
    assert zarr.open_array(path / "density").chunks == before
