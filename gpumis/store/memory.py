"""Results on their way into a Dataset that has no store."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gpumis.experiments.experiment import Experiment
from gpumis.experiments.variables import DONE
from gpumis.store import schema
from gpumis.store.writer import Output


class Memory:
    path: Path | None = None
    waiting_bytes = 0

    def __init__(self, experiment: Experiment) -> None:
        self.experiment, self.page_length = experiment, schema.page_length(experiment)
        self.pages = experiment.common.pages(self.page_length)
        self.done = [np.zeros(point.replicas, dtype=bool) for point in experiment.points]
        self._variables = {**experiment.variables, "done": DONE}
        self._arrays = {}
        for name, variable in self._variables.items():
            needs_nan = variable.dtype == "int8" and schema.is_padded(experiment)
            fill, dtype = (np.nan, "float32") if needs_nan else (variable.fill, variable.dtype)
            self._arrays[name] = np.full(schema.shape(experiment, variable), fill, dtype)

    def neighbourhoods(self) -> list[Any]:
        return [0] * len(self.done)

    def add(self, output: Output) -> None:
        rows: tuple[Any, ...] = (*self.experiment.place(output.point), output.replicas)
        first_record = self.experiment.points[output.point].page(output.page, self.page_length)[1]
        for name, values in output.values.items():
            own = [slice(length) for length in values.shape[1:]]
            if self._variables[name].is_paged:
                own[0] = slice(first_record, first_record + values.shape[1])
            self._arrays[name][(*rows, *own)] = values
        if output.page == self.pages - 1:
            self._arrays["done"][rows] = self.done[output.point][output.replicas] = True

    def flush(self) -> None:
        """Nothing waits."""

    def finish(self) -> None:
        assert all(done.all() for done in self.done)

    def dataset(self, attributes: dict[str, Any]) -> xr.Dataset:
        leading = (*self.experiment.axes, "replica")
        variables = {
            name: ((*leading, *variable.dims), self._arrays[name], {"long_name": variable.meaning})
            for name, variable in self._variables.items()
        }
        labels = {
            name: (dims, np.asarray(own)) for name, (dims, own) in schema.coordinates(self.experiment).items()
        }
        return xr.Dataset(variables, labels, attributes | {"complete": 1})
