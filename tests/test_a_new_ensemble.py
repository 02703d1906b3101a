"""A new ensemble takes one value, and one entry in `ENSEMBLES`. This is one."""

import json

import numpy as np
import pytest
from support import assert_same, split_finely

import gpumis
from gpumis import api
from gpumis.analysis.quantities import Quantity
from gpumis.analysis.samples import samples_of
from gpumis.defaults.setups import Defaults
from gpumis.ensembles import ENSEMBLES
from gpumis.ensembles.ensemble import Ensemble, Report
from gpumis.experiments.observables import Measurement
from gpumis.experiments.observed import Particles, along_a_path
from gpumis.experiments.schedules import At


def measure(cases, settings):
    return lambda case: Measurement(At(30.0, 7), along_a_path([Particles()], case.has_shock))


def quantities(ds):
    return {"mass": Quantity(samples_of(ds, "particles").isel(time=-1))}


WEIGHING = Ensemble(
    "weighing", Defaults((10, 20), lambda L: 3), measure, Report(("particles",), quantities, lambda ds: [])
)


def test_it_runs_stores_resumes_and_is_summarised(path, command, monkeypatch):
    split_finely(monkeypatch.setattr)
    monkeypatch.setitem(ENSEMBLES, WEIGHING.name, WEIGHING)
    setup = {"rho0": 1.6, "seed": 1}
    ds = api.run(WEIGHING.design(**setup), {"out": path})
    assert ds.particles.dims == ("L", "replica", "time")
    grown = gpumis.resume(path, replicas=5)
    assert_same(gpumis.rerun(grown), grown)
    tau = gpumis.trajectory(L=[10, 20], replicas=5, t_max=30, samples=7, **setup).tau
    np.testing.assert_array_equal(grown.particles, tau.sum("site"))
    summary = json.loads(command(f"show {path} --json --plot mass.png")[1])
    assert summary["ensemble"] == "weighing"
    assert summary["points"][1]["mass"] == pytest.approx(tau[1, :, -1].sum() / 5)
    monkeypatch.delitem(ENSEMBLES, WEIGHING.name)
    assert_same(gpumis.open(path), grown)  # a store needs no ensemble to be read
