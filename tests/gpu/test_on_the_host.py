"""The .cu files, run by the emulator, against numba."""

import signal
import threading

import numpy as np
import pytest
from known_answers import KNOWN_ANSWERS
from support import SMALL, assert_same, small, stop_early, wait_until

import gpumis
from gpu import cases, host
from gpu.host import source
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend, geometry
from gpumis.backends.cuda.resident import Overrides
from gpumis.engines import ENGINES, open_page
from gpumis.engines.page import Page
from gpumis.ensembles import FPT, MSD, STEADY
from gpumis.running import backend_choice
from gpumis.running.loop import Loop


@pytest.fixture
def library(build_directory):
    return host.build(build_directory, "library")


@pytest.fixture
def plug_in(monkeypatch):
    """Make a device the one that gpumis finds."""

    def plug(factory, always_gains=True):
        if always_gains:
            monkeypatch.setattr("gpumis.running.workers.gains_from_a_gpu", lambda *_: True)
        monkeypatch.setattr(backend_choice, "CupyDevice", lambda *_: factory())
        backend_choice.trusted_gpu.cache_clear()
        backend_choice._further_gpus.cache_clear()

    yield plug
    backend_choice._further_gpus.cache_clear()
    backend_choice.trusted_gpu.cache_clear()


def changed(old, new):
    assert source().count(old) == 1
    return source().replace(old, new)


def test_philox_known_answers(library):
    lines = np.array([line for line, _ in KNOWN_ANSWERS])
    host.HostDevice(library).launch("known_answers", len(lines), 32, 0, (lines, lines, 0))
    assert lines[:, :4].tolist() == [expected for _, expected in KNOWN_ANSWERS]


@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize(
    ("order", "options"),
    [
        ("shuffled", {}),
        ("ascending", {"block_size": 32, "budget": 700}),
        ("descending", {"block_size": 96, "shared_bytes": 0}),
        ("shuffled", {"block_size": 512, "shared_bytes": 12_000}),
    ],
)
def test_same_bits(engine, order, options, library):
    cases.assert_same_bits(CudaBackend(host.HostDevice(library, order), **options), engine)


@pytest.fixture
def no_slack(monkeypatch):
    """Shared memory that is rounded up would hide an overrun."""
    monkeypatch.setattr(geometry, "staged_class", lambda words: words)


@pytest.mark.usefixtures("no_slack")
@pytest.mark.parametrize("engine", ENGINES)
@pytest.mark.parametrize("sanitizer", ["thread", "address"])
@pytest.mark.parametrize(
    "options", [{"block_size": 64}, {"block_size": 32, "shared_bytes": 0, "budget": 5000}]
)
def test_clean_under_the_sanitizers(engine, sanitizer, options, build_directory):
    with host.SanitizedDevice(host.build(build_directory, sanitizer)) as device:
        cases.assert_same_bits(CudaBackend(device, **options), engine)


@pytest.mark.usefixtures("no_slack")
def test_the_sanitizers_do_catch_faults(build_directory, monkeypatch):
    def run(program):
        with host.SanitizedDevice(program, "ascending") as device:
            cases.assert_same_bits(CudaBackend(device, block_size=64), "passage")

    with pytest.raises(host.SanitizerError, match="data race"):
        run(host.build(build_directory, "thread", changed("        warp_barrier();\n", "")))
    launch = host.SanitizedDevice.launch
    monkeypatch.setattr(
        host.SanitizedDevice, "launch", lambda *given: launch(*given[:4], given[4] - 8, given[5])
    )
    with pytest.raises(host.SanitizerError, match="heap-buffer-overflow"):
        run(host.build(build_directory, "address"))


@pytest.mark.parametrize("engine", ENGINES)
def test_the_backends_can_take_turns(engine, library):
    jobs = cases.jobs(engine)
    expected = CpuBackend().advance(jobs, np.inf)
    for backend in [CudaBackend(host.HostDevice(library), block_size=32, budget=600), CpuBackend(900)] * 3:
        jobs = [
            job._replace(states=states) for job, states in zip(jobs, backend.advance(jobs, 0), strict=True)
        ]
    for found, wanted in zip(CpuBackend().advance(jobs, np.inf), expected, strict=True):
        np.testing.assert_array_equal(found, wanted)


def test_attempts_are_made_in_parallel(library):
    device, job = host.HostDevice(library), max(cases.jobs("sequential"), key=lambda job: job.plan[2])
    attempts = CudaBackend(device, block_size=256).advance([job], np.inf)[0][:, 2].sum()
    assert attempts > 20 * device.barriers


@pytest.mark.parametrize("ensemble", SMALL)
def test_a_cpu_run_ends_on_the_gpu(ensemble, library, plug_in, tmp_path, monkeypatch):
    stop_early(monkeypatch, ensemble, tmp_path / "run.zarr")
    plug_in(lambda: host.HostDevice(library))
    found = gpumis.resume(tmp_path / "run.zarr", backend="cuda")
    assert found.attrs["backend"] == "cpu, cuda"
    assert_same(found, small(ensemble))


@pytest.fixture
def device(library, plug_in):
    """One that has passed the self-check."""
    device = host.HostDevice(library)
    plug_in(lambda: device, always_gains=False)
    backend_choice.trusted_gpu()
    device.launches.clear()
    return device


def test_each_size_has_its_own_block_size(device):
    gpumis.first_passage(L=[20, 600], rho0=1.6, q=0.2, replicas=2, t_max=1, backend="cuda")
    assert sorted(threads for _, _, threads, _ in device.launches[:2]) == [32, 256]


def test_a_class_of_sizes_shares_a_launch_and_takes_no_spare_memory(device):
    gpumis.first_passage(L=[600, 640], rho0=1.6, replicas=2, t_max=1, backend="cuda")
    _, blocks, _, shared_bytes = device.launches[0]
    assert (blocks, shared_bytes) == (4, 12 * 640)


def test_a_small_ensemble_stays_on_the_cpu(device):
    assert gpumis.steady(rho0=1.6, t_max=1e3).attrs["backend"] == "cpu"
    for design, gains in ((STEADY.design, False), (FPT.design, True), (MSD.design, True)):
        assert backend_choice.gains_from_a_gpu(design(rho0=1.6).points, cores=8) == gains


def test_states_stay_on_the_device_and_a_signal_saves_them(device, path, monkeypatch):
    backend_choice.trusted_gpu().overrides, uploads, upload = Overrides(budget=300), [], device.upload
    monkeypatch.setattr(device, "upload", lambda words: uploads.append(words.ndim) or upload(words))
    monkeypatch.setattr("gpumis.running.workers.SLICE_SECONDS", {"cpu": 1, "cuda": 0})
    options = {"L": 40, "t_max": 400}
    assert_same(small("steady", backend="cuda", **options), small("steady", **options))
    assert uploads.count(1) <= 3 < 30 < len(device.launches)

    device.launches.clear()
    collect = Loop._collect

    def interrupting(self, future):
        collect(self, future)
        if len(device.launches) == 20:
            signal.raise_signal(signal.SIGINT)

    with monkeypatch.context() as patch:
        patch.setattr(Loop, "_collect", interrupting)
        with pytest.raises(gpumis.Interrupted):
            small("steady", backend="cuda", out=path, **options)
    assert np.load(path / "checkpoint.npz")["states0"][0, 2] >= 20
    assert_same(gpumis.resume(path), small("steady", **options))


@pytest.mark.parametrize("ensemble", ["steady", "trajectory"])
def test_what_is_observed_is_the_same_on_a_gpu(ensemble, device):
    options = {"observe": ["particles", "final"], "p11": [0, 0.3], "q": [0, 0.2], "engine": "fastest"}
    assert_same(small(ensemble, backend="cuda", **options), small(ensemble, **options))


def test_the_next_batch_is_prepared_while_one_runs(device, monkeypatch):
    prepared, launch, first_states = threading.Semaphore(0), device.launch, Page.first_states

    def waiting(*arguments):
        if not device.launches:
            assert all(prepared.acquire(timeout=60) for _ in range(2))
        launch(*arguments)

    monkeypatch.setattr(device, "launch", waiting)
    monkeypatch.setattr(Page, "first_states", lambda *given: prepared.release() or first_states(*given))
    monkeypatch.setattr("gpumis.running.loop._GPU_TASK_BYTES", 1)
    assert_same(small("msd", backend="cuda"), small("msd"))


def test_the_budget_follows_the_measured_time(library, monkeypatch):
    """On a device where a unit of budget takes a microsecond, no launch comes near a display's watchdog."""
    device, clock, lasted = host.HostDevice(library), [0.0], []

    def launch(kernel, blocks, threads, shared_bytes, arguments):
        lasted.append(arguments[2] * 1e-6)
        clock[0] += lasted[-1]

    monkeypatch.setattr(device, "launch", launch)
    monkeypatch.setattr(
        "gpumis.backends.cuda.resident.time", type("Clock", (), {"monotonic": lambda: clock[0]})
    )
    CudaBackend(device).advance(cases.jobs("passage")[:1], 10)
    assert max(lasted) == pytest.approx(0.05, rel=0.01)


def test_exhausted_memory_shrinks_the_batch(library):
    class Small(host.HostDevice):
        room = 4000

        def upload(self, words):
            if words.size > self.room:
                raise MemoryError
            return words.copy()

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


def test_a_gpu_that_fails_the_self_check_is_never_used(build_directory, plug_in, command):
    faulty = host.build(
        build_directory, "library", changed("excess, LOG2_SERIES_0)", "excess, LOG2_SERIES_0 + 2e-7f)")
    )
    plug_in(lambda: host.HostDevice(faulty))
    status, out, err = command("ensemble fpt --rho0 1.6 -L 10 --replicas 5")
    assert (status, "backend cpu" in out, "failed the self-check" in err) == (0, True, True)
    assert command("ensemble fpt --rho0 1.6 --backend cuda")[0] == 2
    assert command("doctor")[0] == 1


def test_no_gpu(plug_in, command, tmp_path):
    def absent():
        raise RuntimeError("no driver")

    plug_in(absent)
    status, _, err = command("ensemble fpt --rho0 1.6 --backend cuda")
    assert (status, "no driver" in err, list(tmp_path.iterdir())) == (2, True, [])
    assert "no driver" in command("ensemble fpt --rho0 1.6 -L 10 --replicas 5")[2].splitlines()[0]


def test_every_gpu_of_the_machine_works(library, plug_in, monkeypatch):
    devices = [host.HostDevice(library) for _ in range(3)]
    plug_in(iter(devices).__next__)
    monkeypatch.setattr(backend_choice, "other_devices", lambda: [1, 2])
    monkeypatch.setattr(backend_choice, "disagreement", lambda *_: None)
    monkeypatch.setattr("gpumis.running.backlog.SMALL_WORK", 0)
    assert_same(small("fpt", backend="cuda", replicas=30), small("fpt", replicas=30))
    assert all(device.launches for device in devices)


def test_a_fatal_error_saves_the_run_and_retires_the_gpu(library, plug_in, tmp_path, monkeypatch):
    device, store = host.HostDevice(library), tmp_path / "run.zarr"
    plug_in(lambda: device)
    backend_choice.trusted_gpu().overrides, launch = Overrides(budget=500), device.launch
    monkeypatch.setattr("gpumis.running.loop.CHECKPOINT_SECONDS", 0)
    device.launches.clear()

    def failing(*arguments):
        launch(*arguments)
        if len(device.launches) > 5:
            arguments[-1][0][:] = 1
            raise RuntimeError("CUDA_ERROR_ILLEGAL_ADDRESS")

    monkeypatch.setattr(device, "launch", failing)
    monkeypatch.setattr("gpumis.running.workers.SLICE_SECONDS", {"cpu": 1, "cuda": 0})
    with pytest.raises(gpumis.RunError, match=r"ILLEGAL_ADDRESS.*gpumis resume"):
        small("steady", backend="cuda", out=store)
    assert "states0" in np.load(store / "checkpoint.npz")
    assert_same(gpumis.resume(store), small("steady"))
    assert len(device.launches) == 6


def test_the_self_check_takes_the_largest_block_and_opts_in(library, plug_in):
    device = host.HostDevice(library)
    device.shared_bytes = 96 * 1024
    plug_in(lambda: device)
    backend_choice.trusted_gpu()
    large = {
        kernel for kernel, _, threads, shared in device.launches if threads == 512 and shared > 48 * 1024
    }
    assert large == set(ENGINES)


def test_memory_that_runs_out_for_a_table_shrinks_the_batch_and_spares_the_gpu(library, plug_in, monkeypatch):
    device = host.HostDevice(library)
    plug_in(lambda: device)
    gpu, upload, refused = backend_choice.trusted_gpu(), device.upload, []

    def tight(words):
        if words.ndim == 2 and len(words) > 3:
            refused.append(len(words))
            raise MemoryError
        return upload(words)

    monkeypatch.setattr(device, "upload", tight)
    assert_same(small("fpt", backend="cuda", replicas=30), small("fpt", replicas=30))
    assert refused
    assert gpu.fault is None


def test_a_task_takes_whichever_gpu_is_free(library, plug_in, monkeypatch):
    """One GPU is held until the other has run ten launches, so taking them in turn would never end."""
    slow, fast = host.HostDevice(library), host.HostDevice(library)
    plug_in(iter([slow, fast]).__next__)
    monkeypatch.setattr(backend_choice, "other_devices", lambda: [1])
    monkeypatch.setattr(backend_choice, "disagreement", lambda *_: None)
    monkeypatch.setattr("gpumis.running.backlog.SMALL_WORK", 0)
    monkeypatch.setattr("gpumis.running.backlog.BATCH_BYTES", 1)
    monkeypatch.setattr("gpumis.running.loop._GPU_TASK_BYTES", 1)
    launch = slow.launch
    monkeypatch.setattr(
        slow, "launch", lambda *given: wait_until(lambda: len(fast.launches) > 10, 30) or launch(*given)
    )
    assert_same(small("fpt", backend="cuda", replicas=20), small("fpt", replicas=20))
    assert len(slow.launches) < len(fast.launches)


def test_a_row_takes_two_barriers(library):
    point = MSD.design(L=4000, rho0=1.3, seed=1, t_max=1500, samples=2).common
    device, page = host.HostDevice(library), open_page(point, 0, 2)
    job = Job(ENGINES["passage"], page.plan, page.first_states(np.arange(1)))
    rows = CudaBackend(device, block_size=512, budget=2**30).advance([job], np.inf)[0][0, 2]
    assert 2 * rows < device.barriers < 2.2 * rows
