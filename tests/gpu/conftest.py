import pytest

from gpu import host
from gpumis.backends.cuda.device import Program
from gpumis.engines import ENGINES
from gpumis.running import gpus


@pytest.fixture
def library(build_directory):
    return host.build(build_directory, "library")


@pytest.fixture
def plug_in(monkeypatch):
    """Make these the devices that a new process finds. An exception stands for one that cannot be opened."""

    def forget():
        for remembered in (gpus._visible, gpus._opened, gpus._warn_once):
            remembered.cache_clear()
        gpus._began_in.clear()

    def plug(*devices):
        def opened(index):
            if isinstance(devices[index], Exception):
                raise devices[index]
            return devices[index]

        monkeypatch.setattr(gpus, "visible_devices", lambda: list(range(len(devices))))
        monkeypatch.setattr(gpus, "CupyDevice", opened)
        forget()

    yield plug
    forget()


@pytest.fixture
def gpu(library, plug_in):
    """The backend of a device that has passed the self-check."""
    plug_in(host.HostDevice(library))
    (trusted,) = gpus.trusted_gpus(ENGINES.values())
    trusted.device.launches.clear()
    return trusted


@pytest.fixture
def unrehearsed(monkeypatch):
    """Every launch is then one of the run's own."""
    monkeypatch.setattr(
        "gpumis.backends.cuda.CudaBackend._program_for", lambda _, job, *shape: Program(job.engine)
    )
