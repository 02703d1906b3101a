"""The .cu files, run by the emulator, against numba."""

import numpy as np
import pytest
from known_answers import KNOWN_ANSWERS

from gpu import cases, host
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend, geometry
from gpumis.engines import ENGINES

UNORDERED_WALK = "(step > 0);\n    warp_barrier();", "(step > 0);"


def test_philox_known_answers(library):
    lines = np.array([line for line, _ in KNOWN_ANSWERS])
    host.HostDevice(library).run("known_answers", len(lines), 32, 0, (lines, lines, 0))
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
        run(host.build(build_directory, "thread", host.changed(*UNORDERED_WALK)))
    launch = host.SanitizedDevice.run
    monkeypatch.setattr(
        host.SanitizedDevice, "run", lambda *given: launch(*given[:4], given[4] - 8, given[5])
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
