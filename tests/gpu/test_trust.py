"""Which GPUs and which binaries are used, and when a run takes the cores in their place."""

import importlib
import multiprocessing

import pytest
from support import assert_same, small

import gpumis
from gpu import cases, host
from gpumis.backends.base import FINISHED, Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import verdicts
from gpumis.backends.cuda.device import DEFAULT_SHARED_BYTES
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.trials import rehearsal
from gpumis.ensembles import FPT, MSD, STEADY
from gpumis.model.chain import Feature
from gpumis.model.moves import Place
from gpumis.running import gpus
from gpumis.running.backend_choice import LARGE_GPU, forecast
from gpumis.running.workers import LocalWorkers


@pytest.fixture
def no_verdicts(tmp_path, monkeypatch):
    monkeypatch.setattr(verdicts, "writable_folder", lambda: tmp_path)


@pytest.mark.parametrize("name", ENGINES)
def test_the_trials_reach_all_that_the_engine_supports(name):
    engine = ENGINES[name]
    runs = importlib.import_module(f"gpumis.engines.{name}.trials").runs()
    points = [run.point(name, engine.copies) for run in runs]
    assert set().union(*(point.chain.features for point in points)) >= engine.supports
    assert set().union(*(point.needs for point in points)) == engine.readings
    assert any(point.has_snapshots_in_blocks for point in points) == (engine.copies == 1)
    if Feature.SITE_MOVES in engine.supports:  # their crossings need a counter at each bond
        assert any(point.watched and point.chain.rates_at(Place.SITE) for point in points)


@pytest.mark.usefixtures("no_verdicts")
@pytest.mark.parametrize("name", ENGINES)
def test_the_self_check_takes_every_shape_of_launch(name, library, plug_in):
    device = host.HostDevice(library)
    device.shared_bytes = 64 * 1024
    plug_in(device)
    gpus.trusted_gpus([ENGINES[name]])
    assert [(program.engine.name, program.switches) for program in device.loaded] == [(name, ())]
    assert any(threads == 512 and shared > DEFAULT_SHARED_BYTES for _, _, threads, shared in device.launches)
    assert any(threads == 32 for _, _, threads, _ in device.launches)


@pytest.mark.usefixtures("no_verdicts")
def test_nothing_is_checked_twice_for_the_same_card(library, plug_in):
    def programs_of_a_new_process(identity):
        device = host.HostDevice(library)
        device.identity = identity
        plug_in(device)
        small("steady", engine="bundle", L=[9, 10, 11], p21=[1, 2], t_max=2, replicas=1, backend="cuda")
        return ["specialised" if program.switches else "general" for program in device.loaded]

    assert programs_of_a_new_process("one driver") == ["general", "specialised"]
    assert programs_of_a_new_process("one driver") == ["specialised"]
    assert programs_of_a_new_process("another") == ["general", "specialised"]


def test_a_gpu_that_fails_the_self_check_is_never_used(build_directory, plug_in, command, monkeypatch):
    monkeypatch.setattr("gpumis.running.backend_choice.Forecast.why_cores", lambda _: None)
    plug_in(host.HostDevice(host.with_a_wrong_logarithm(build_directory)))
    status, out, err = command("ensemble fpt --rho0 1.6 -L 10 --replicas 5")
    assert (status, "backend cpu" in out, "failed the self-check" in err) == (0, True, True)
    assert command("ensemble fpt --rho0 1.6 --backend cuda")[0] == 2
    assert command("doctor")[0] == 1


def test_a_wrong_specialised_kernel_gives_way_to_the_general_one(gpu, monkeypatch, caplog):
    launch = gpu.device.launch

    def miscounting(program, blocks, threads, shared_bytes, arguments):
        launch(program, blocks, threads, shared_bytes, arguments)
        memory, table, _ = arguments
        memory[table[:, 1] + layout.STATE_HOPS] += bool(program.switches)

    monkeypatch.setattr(verdicts, "writable_folder", lambda: None)
    monkeypatch.setattr(gpu.device, "launch", miscounting)
    options = {"engine": "sequential", "L": 40}
    assert_same(small("steady", backend="cuda", **options), small("steady", **options))
    assert "gives other bits than the general one" in caplog.text


def test_a_specialised_kernel_that_cannot_be_compiled_spares_the_gpu(gpu, monkeypatch, caplog):
    load = gpu.device.load

    def failing(program):
        if program.switches:
            raise OSError("Disk quota exceeded")
        load(program)

    monkeypatch.setattr(verdicts, "writable_folder", lambda: None)
    monkeypatch.setattr(gpu.device, "load", failing)
    assert_same(small("fpt", backend="cuda"), small("fpt"))
    assert "cannot be compiled (Disk quota exceeded)" in caplog.text


@pytest.mark.parametrize("name", ENGINES)
def test_a_rehearsal_is_short_and_has_the_switches_of_its_run(name):
    for point in (point for experiment in cases.experiments(name) for point in experiment.points):
        engine = ENGINES[point.engine]
        plan = open_page(point, 0, point.schedule.records).plan
        short = Job(engine, *rehearsal(point, engine.page))
        for in_shared in (True, False):
            assert engine.on_cuda.switches(short.plan, in_shared) == engine.on_cuda.switches(plan, in_shared)
        (states,) = CpuBackend(budget=10**7).advance([short], 0)
        assert states[:, FINISHED].all()


def test_no_gpu(plug_in, command, tmp_path, monkeypatch):
    monkeypatch.setattr("gpumis.running.backend_choice.Forecast.why_cores", lambda _: None)
    plug_in(RuntimeError("no driver"))
    status, _, err = command("ensemble fpt --rho0 1.6 --backend cuda")
    assert (status, "no driver" in err, list(tmp_path.iterdir())) == (2, True, [])
    assert "no driver" in command("ensemble fpt --rho0 1.6 -L 10 --replicas 5")[2].splitlines()[0]


def test_the_next_gpu_serves_if_the_first_cannot(gpu, plug_in, caplog):
    plug_in(RuntimeError("too old"), gpu.device)
    assert_same(small("fpt", backend="cuda"), small("fpt"))
    assert "One GPU is left out: CUDA finds no usable GPU at number 0 (too old)" in caplog.text


def _in_the_child(_):
    note = LocalWorkers("auto", 2, FPT.design(rho0=1.6).points).note
    with pytest.raises(gpumis.InputError) as refusal:
        small("fpt", backend="cuda")
    return note, str(refusal.value)


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_process_leaves_the_gpu_alone(gpu):
    with multiprocessing.get_context("fork").Pool(1) as pool:
        note, refusal = pool.apply(_in_the_child, [None])
    assert note.startswith("Running on the CPU (2 threads): CUDA cannot work in a process that was forked")
    assert "start method spawn" in refusal


ASEP = {"k": 1, "q": 0.3}


# Each was timed on an H200 and on 14 cores: see docs/performance.md.
@pytest.mark.parametrize(
    ("ensemble", "options", "why_cores"),
    [
        (FPT, {"rho0": 1.6}, None),
        (MSD, {"rho0": 1.3}, None),
        (FPT, {"rho0": 1.6, "L": 100, "replicas": 200_000}, None),
        (FPT, {"rho0": 1.6, "L": 400, "replicas": 5000}, None),
        (STEADY, {"rho0": 1.7, "L": 1000, "replicas": 2000, "t_max": 1e5}, None),
        (STEADY, {**ASEP, "rho0": 0.8, "L": 1000, "replicas": 2000, "t_max": 1e4}, None),
        (STEADY, {"rho0": 1.7, "L": 1000, "replicas": 2, "t_max": 4e6}, "many replicas"),
        (STEADY, {**ASEP, "ring": 0.5, "L": 10**6, "replicas": 1, "t_max": 500}, "many replicas"),
        (STEADY, {**ASEP, "rho0": 0.8, "L": 500, "replicas": 32, "t_max": 1e5}, "many replicas"),
        (STEADY, {"rho0": 1.6, "L": 100, "replicas": 1000, "t_max": 100}, "too short"),
    ],
)
def test_auto_takes_the_faster_side(ensemble, options, why_cores):
    said = forecast(ensemble.design(**options).points, 14, LARGE_GPU, has_begun=True).why_cores()
    assert why_cores in said if why_cores else said is None


def test_auto_says_what_it_took_and_why(gpu):
    def note(cores, **options):
        return LocalWorkers("auto", cores, MSD.design(rho0=1.3, **options).points).note

    assert note(1) == "Running on emulator (1 GPU): it should be about 4.6 times as fast as the CPU."
    assert note(14).startswith("Running on the CPU (14 threads): this GPU is too small")
    assert note(14, replicas=2).startswith("Running on the CPU (14 threads): a GPU would be slower")
