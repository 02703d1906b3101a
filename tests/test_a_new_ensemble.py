"""A new ensemble with a new observable takes one file. This is one."""

import json

import numpy as np
import pytest
from support import assert_same, split_finely

import gpumis
from gpumis import api
from gpumis.analysis.samples import average, finished
from gpumis.analysis.summary import estimate_columns
from gpumis.ensembles.measuring import measure
from gpumis.ensembles.sampling import sampled
from gpumis.ensembles.sweep import Defaults, span
from gpumis.experiments.ensemble import Ensemble
from gpumis.experiments.point import Observable, Reading
from gpumis.experiments.variables import Variable


class Census(Observable):
    needs = (Reading.SNAPSHOTS,)
    variables = {"census": Variable(("time", "filling"), "sites that hold this many particles", "the census")}

    def labels(self, chain):
        return {"filling": np.arange(chain.model.k + 1)}

    def results(self, point, readings):
        holds = readings[Reading.SNAPSHOTS][..., None] == self.labels(point.chain)["filling"]
        return {"census": holds.sum(axis=-2)}


class Counting(Ensemble):
    name, marks = "counting", ("census",)

    def design(self, setup):
        bare = span(self, None, setup, Defaults((10, 20), lambda L: 3))
        return measure(bare, setup, lambda point: {"t_max": 30.0, "samples": 7})

    def schedule(self, settings):
        return sampled(settings)

    def observables(self, point, settings):
        return [Census()]

    def columns(self, ds):
        return estimate_columns("full", average(finished(ds, "census").isel(time=-1, filling=-1)))

    def panels(self, ds):
        return [lambda ax: ax.plot(ds["time"], ds["census"].isel(L=0, replica=0))]


def test_it_runs_stores_resumes_and_is_summarised(path, command, monkeypatch):
    split_finely(monkeypatch.setattr)
    setup = {"rho0": 1.6, "seed": 1}
    ds = api.run(Counting().design(setup), {"out": path})
    assert ds.census.dims == ("L", "replica", "time", "filling")
    grown = gpumis.resume(path, replicas=5)
    assert_same(gpumis.rerun(grown), grown)
    tau = gpumis.trajectory(L=[10, 20], replicas=5, t_max=30, samples=7, **setup).tau
    np.testing.assert_array_equal(grown.census.sel(filling=2), (tau == 2).sum("site"))
    summary = json.loads(command(f"show {path} --json --plot census.png")[1])
    assert summary["ensemble"] == "counting"
    assert summary["points"][1]["full"] == pytest.approx((tau[1, :, -1] == 2).sum() / 5)
