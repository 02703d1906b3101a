"""Whole runs on emulated GPUs: their launches, their memory, and their failures."""

import signal
import threading

import distributed
import numpy as np
import pytest
from support import LOOPBACK, SMALL, assert_same, small, split_finely, stop_early, wait_until

import gpumis
from gpu import cases, host
from gpumis.backends import cuda
from gpumis.backends.base import states_by_name
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend, resident, tuning
from gpumis.backends.cuda.resident import Overrides
from gpumis.engines.page import Page
from gpumis.running import loop

pytestmark = pytest.mark.usefixtures("unrehearsed")


@pytest.mark.parametrize("ensemble", SMALL)
def test_a_cpu_run_ends_on_the_gpu(ensemble, gpu, path, monkeypatch):
    stop_early(monkeypatch, ensemble, path)
    found = gpumis.resume(path, backend="cuda")
    assert found.attrs["backend"] == "cpu, cuda"
    assert_same(found, small(ensemble))


@pytest.mark.parametrize("ensemble", SMALL)
def test_a_gpu_run_in_small_pieces_ends_on_the_cpu(ensemble, gpu, path, monkeypatch):
    gpu.overrides = Overrides(budget=200)
    monkeypatch.setattr(cuda, "SESSION_BYTES", 6000)
    stop_early(monkeypatch, ensemble, path, after=9, backend="cuda")
    assert "states0" in np.load(path / "checkpoint.npz")
    assert_same(gpumis.resume(path, backend="cpu"), small(ensemble))
    with monkeypatch.context() as patch:
        split_finely(patch.setattr)
        found = small(ensemble, backend="cuda")
    assert_same(found, small(ensemble))


def test_each_size_has_its_own_block_size(gpu):
    gpumis.first_passage(L=[20, 600], rho0=1.6, q=0.2, replicas=2, t_max=1, backend="cuda")
    assert sorted(threads for _, _, threads, _ in gpu.device.launches[:2]) == [32, 256]


def test_a_class_of_sizes_shares_a_launch_and_takes_no_spare_memory(gpu):
    def first_launch(L):
        gpu.device.launches.clear()
        gpumis.first_passage(L=L, rho0=1.6, replicas=2, t_max=1, backend="cuda")
        return gpu.device.launches[0]

    _, blocks, _, shared_bytes = first_launch([600, 640])
    assert (blocks, shared_bytes) == (4, first_launch(640)[3])


@pytest.fixture
def traffic(gpu, monkeypatch):
    """The words of plans and states that go to the device, and of those that come from it."""
    up, down, assemble, download = [], [], gpu.device.assemble, gpu.device.download
    arrays = []

    def assembling(size, parts):
        up.append(sum(len(part) for _, part in parts if not any(part.base is each for each in arrays)))
        arrays.append(assemble(size, parts))
        return arrays[-1]

    monkeypatch.setattr(gpu.device, "assemble", assembling)
    monkeypatch.setattr(
        gpu.device, "download", lambda words: down.append(words.size * (words.ndim == 1)) or download(words)
    )
    return up, down


def test_adding_work_moves_only_that_work(gpu, traffic):
    up, down = traffic
    gpu.overrides = Overrides(budget=100)
    jobs = [job._replace(name=index) for index, job in enumerate(cases.jobs("passage")[:4])]
    session = gpu.open()
    for job in jobs:
        session.add([job])
        session.advance(0)
    assert up == [job.plan.size + job.states.size for job in jobs]
    assert not any(down)
    session.advance(np.inf)
    for found, wanted in zip(states_by_name(session), CpuBackend().advance(jobs, np.inf), strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_states_stay_on_the_device_and_a_signal_saves_them(gpu, traffic, path, monkeypatch):
    gpu.overrides = Overrides(budget=300)
    monkeypatch.setattr(cuda, "SLICE_SECONDS", 0)
    options = {"L": 40, "t_max": 400}
    assert_same(small("steady", backend="cuda", **options), small("steady", **options))
    assert len(traffic[0]) <= 3 < 30 < len(gpu.device.launches)

    gpu.device.launches.clear()
    with monkeypatch.context() as patch:
        patch.setattr(
            loop,
            "after_slice",
            lambda _: len(gpu.device.launches) == 20 and signal.raise_signal(signal.SIGINT),
        )
        with pytest.raises(gpumis.Interrupted):
            small("steady", backend="cuda", out=path, **options)
    assert np.load(path / "checkpoint.npz")["states0"][0, 2] >= 20
    assert_same(gpumis.resume(path), small("steady", **options))


@pytest.mark.parametrize("ensemble", ["steady", "trajectory"])
def test_what_is_observed_is_the_same_on_a_gpu(ensemble, gpu):
    options = {"observe": ["particles", "final"], "p11": [0, 0.3], "q": [0, 0.2], "engine": "fastest"}
    assert_same(small(ensemble, backend="cuda", **options), small(ensemble, **options))


def test_the_next_batch_is_prepared_while_one_runs(gpu, monkeypatch):
    prepared, launch, first_states = threading.Semaphore(0), gpu.device.launch, Page.first_states

    def waiting(*arguments):
        if not gpu.device.launches:
            assert all(prepared.acquire(timeout=60) for _ in range(2))
        launch(*arguments)

    monkeypatch.setattr(gpu.device, "launch", waiting)
    monkeypatch.setattr(Page, "first_states", lambda *given: prepared.release() or first_states(*given))
    monkeypatch.setattr(cuda, "SESSION_BYTES", 1)
    assert_same(small("msd", backend="cuda"), small("msd"))


@pytest.fixture
def timed_launches(library, monkeypatch):
    """Run for 3 s on a device that does nothing but take time, by a unit of budget and the block size."""

    def run(microseconds, guess=128):
        device, clock, launches = host.HostDevice(library), [0.0], []

        def launch(program, blocks, threads, shared_bytes, arguments):
            launches.append((threads, arguments[2] * 1e-6 * microseconds(threads)))
            device.seconds += launches[-1][1]
            clock[0] += launches[-1][1] + 0.06  # the host's, while other threads have the GIL

        monkeypatch.setattr(device, "launch", launch)
        fake = type("Clock", (), {"monotonic": lambda: clock[0]})
        monkeypatch.setattr("gpumis.backends.cuda.session.time", fake)
        monkeypatch.setattr(resident.geometry, "block_size", lambda *_: guess)
        CudaBackend(device).advance(cases.jobs("passage")[:1], 3)
        return launches

    return run


def test_the_budget_follows_the_measured_time(timed_launches):
    """So no launch comes near a display's watchdog."""
    lasted = [seconds for _, seconds in timed_launches(lambda threads: 1)]
    assert max(lasted) == pytest.approx(tuning.LAUNCH_SECONDS, rel=0.01)


@pytest.mark.parametrize("best", [32, 64, 128, 256, 512])
def test_the_block_size_is_the_fastest_of_those_timed(best, timed_launches):
    launches = timed_launches(lambda threads: 0.1 * (1 + 0.2 * abs(np.log2(threads / best))))
    assert launches[-1][0] == best
    assert sum(seconds for threads, seconds in launches if threads != best) < 0.1


def test_noise_at_the_smallest_block_size_hides_no_larger_one(timed_launches):
    noise = iter(np.linspace(1, 0.9, 1000))
    launches = timed_launches(lambda threads: 0.1 * next(noise) * (0.7 if threads == 64 else 1), guess=32)
    assert launches[-1][0] == 64


def test_exhausted_memory_shrinks_the_batch(library):
    class Small(host.HostDevice):
        room = 4000

        def assemble(self, size, parts):
            if size > self.room:
                raise MemoryError
            return super().assemble(size, parts)

    jobs = cases.jobs("passage")
    jobs.append(jobs[0]._replace(states=jobs[0].states.repeat(50, axis=0)))
    device = Small(library)
    for found, wanted in zip(
        *(each.advance(jobs, np.inf) for each in (CudaBackend(device), CpuBackend())), strict=True
    ):
        np.testing.assert_array_equal(found, wanted)
    device.room = 10
    with pytest.raises(gpumis.RunError, match="too little free memory"):
        CudaBackend(device).advance(jobs, np.inf)


def test_memory_that_runs_out_for_a_table_shrinks_the_batch_and_spares_the_gpu(gpu, monkeypatch):
    upload, refused = gpu.device.upload, []

    def tight(words):
        if len(words) > 3:
            refused.append(len(words))
            raise MemoryError
        return upload(words)

    monkeypatch.setattr(gpu.device, "upload", tight)
    assert_same(small("fpt", backend="cuda", replicas=30), small("fpt", replicas=30))
    assert refused
    assert gpu.fault is None


def test_a_fatal_error_saves_the_run_and_retires_the_gpu(gpu, path, monkeypatch):
    gpu.overrides, launch = Overrides(budget=500), gpu.device.launch
    monkeypatch.setattr(loop, "CHECKPOINT_SECONDS", 0)

    def failing(*arguments):
        launch(*arguments)
        if len(gpu.device.launches) > 5:
            arguments[-1][0][:] = 1
            raise RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")

    monkeypatch.setattr(gpu.device, "launch", failing)
    monkeypatch.setattr(cuda, "SLICE_SECONDS", 0)
    with pytest.raises(gpumis.RunError, match=r"ILLEGAL_ADDRESS.*gpumis resume"):
        small("steady", backend="cuda", out=path)
    assert "states0" in np.load(path / "checkpoint.npz")
    assert_same(gpumis.resume(path), small("steady"))
    with pytest.raises(gpumis.InputError, match="has failed in this process"):
        small("steady", backend="cuda")
    assert len(gpu.device.launches) == 6


@pytest.fixture
def three_devices(gpu, library, plug_in, monkeypatch):
    devices = [host.HostDevice(library) for _ in range(3)]
    plug_in(*devices)
    monkeypatch.setattr("gpumis.running.backlog.SMALL_WORK", 0)
    return devices


def test_every_gpu_of_the_machine_works(three_devices):
    assert_same(small("fpt", backend="cuda", replicas=30), small("fpt", replicas=30))
    assert all(device.launches for device in three_devices)


def test_a_dask_worker_has_a_gpu_for_each_thread(three_devices, monkeypatch):
    first, second, _ = three_devices
    launch = first.launch
    monkeypatch.setattr(first, "launch", lambda *given: wait_until(lambda: second.launches) or launch(*given))
    quiet = {**LOOPBACK, "processes": False, "n_workers": 1, "threads_per_worker": 2}
    with distributed.LocalCluster(**quiet) as own, distributed.Client(own, set_as_default=False) as client:
        found = small("fpt", backend="cuda", replicas=30, scheduler=client)
    assert_same(found, small("fpt", replicas=30))
    assert [bool(device.launches) for device in three_devices] == [True, True, False]


def test_a_task_takes_whichever_gpu_is_free(gpu, library, plug_in, monkeypatch):
    """One GPU is held until the other has run ten launches, so taking them in turn would never end."""
    slow, fast = host.HostDevice(library), host.HostDevice(library)
    plug_in(slow, fast)
    monkeypatch.setattr("gpumis.running.backlog.SMALL_WORK", 0)
    monkeypatch.setattr("gpumis.running.backlog.BATCH_BYTES", 1)
    monkeypatch.setattr(cuda, "SESSION_BYTES", 1)
    launch = slow.launch
    monkeypatch.setattr(
        slow, "launch", lambda *given: wait_until(lambda: len(fast.launches) > 10, 30) or launch(*given)
    )
    assert_same(small("fpt", backend="cuda", replicas=20), small("fpt", replicas=20))
    assert len(slow.launches) < len(fast.launches)
