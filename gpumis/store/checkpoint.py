"""The replicas in flight, saved as the kernels left them."""

import logging
import zipfile
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumis.experiments import codec
from gpumis.experiments.experiment import Experiment
from gpumis.store.metadata import check_stream
from gpumis.store.system import replacing
from gpumis.version import STREAM_VERSION

NAME = "checkpoint.npz"
_log = logging.getLogger("gpumis")


class Batch(NamedTuple):
    """Replicas of one point, all on one page. With no states they have yet to begin."""

    point: int
    page: int
    replicas: np.ndarray
    states: np.ndarray | None = None

    def subset(self, rows: np.ndarray | slice) -> "Batch":
        states = None if self.states is None else self.states[rows]
        return self._replace(replicas=self.replicas[rows], states=states)


def save(path: Path, experiment: Experiment, batches: list[Batch]) -> None:
    begun = [batch for batch in batches if batch.states is not None]
    arrays = {
        "stream_version": np.array(STREAM_VERSION),
        "identity": np.array(codec.checkpoint_identity(experiment)),
        "places": np.array([[batch.point, batch.page] for batch in begun]),
    }
    for index, batch in enumerate(begun):
        arrays[f"replicas{index}"] = batch.replicas
        arrays[f"states{index}"] = np.asarray(batch.states)
    with replacing(path / NAME) as file:
        np.savez(file, allow_pickle=False, **arrays)


def load(path: Path, experiment: Experiment) -> list[Batch]:
    """A checkpoint only saves time, so one that cannot be trusted is left out."""
    if not (path / NAME).exists():
        return []
    try:
        with zipfile.ZipFile(path / NAME) as archive:
            intact = archive.testzip() is None
        with np.load(path / NAME) as saved:
            version = int(saved["stream_version"])
            is_readable = intact and version == STREAM_VERSION
            if is_readable and tuple(saved["identity"]) == codec.checkpoint_identity(experiment):
                return [
                    Batch(point, page, saved[f"replicas{index}"], saved[f"states{index}"])
                    for index, (point, page) in enumerate(saved["places"].tolist())
                ]
    except Exception:  # damage can raise nearly anything, from zipfile or from NumPy's header parser
        intact = False
    if intact:
        check_stream(f"The checkpoint {path / NAME}", version)
    _log.warning(
        "The checkpoint is damaged, or from another run or release, so the replicas in flight start again."
    )
    return []
