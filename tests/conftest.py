import os
import signal
from pathlib import Path

import matplotlib
import pytest
import zarr
from hypothesis import HealthCheck, settings
from zarr.core import codec_pipeline

from gpumis import cli

# One cache for the checkout, and for the copies of it that the tests install.
os.environ.setdefault("NUMBA_CACHE_DIR", str(Path(__file__).parents[1] / ".numba_cache"))
PIPELINES = ("BatchedCodecPipeline", "FusedCodecPipeline")
matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest go first, so that the processes end together."""
    items.sort(key=lambda item: item.path.name not in ("test_manual.py", "test_project.py"))


@pytest.fixture(scope="session", autouse=True)
def children_hear_signals():
    """Under nohup or in the background, children would inherit ignored signals. They inherit no handler."""
    for number in {getattr(signal, "SIGHUP", signal.SIGINT), signal.SIGINT}:
        if signal.getsignal(number) == signal.SIG_IGN:
            signal.signal(number, lambda *_: None)


@pytest.fixture(scope="session")
def build_directory(tmp_path_factory):
    """Shared by the processes of pytest-xdist."""
    own = tmp_path_factory.getbasetemp()
    return own.parent if "PYTEST_XDIST_WORKER" in os.environ else own


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command line in this process, in an empty directory. Return the status, stdout and stderr."""
    monkeypatch.chdir(tmp_path)

    def run(line):
        status = cli.run(line.split() if isinstance(line, str) else line)
        return status, *capsys.readouterr()

    return run


@pytest.fixture
def path(tmp_path):
    """Where a store may be written."""
    return tmp_path / "run.zarr"


@pytest.fixture(params=[name for name in PIPELINES if hasattr(codec_pipeline, name)])
def each_pipeline(request):
    """zarr has a second way to its stores from release 3.4 on."""
    with zarr.config.set({"codec_pipeline.path": f"zarr.core.codec_pipeline.{request.param}"}):
        yield
