import os
import signal

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

from gpumis import cli

matplotlib.use("Agg")
settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """The longest go first, so that the processes end together."""
    items.sort(key=lambda item: item.path.name != "test_project.py")


@pytest.fixture(scope="session", autouse=True)
def children_hear_signals():
    """Under nohup or in the background, children would inherit ignored signals. They inherit no handler."""
    for number in (signal.SIGHUP, signal.SIGINT):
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
