"""A summary reads a store once, and its reductions agree with the plain formulas."""

from collections import Counter

import numpy as np
import pytest
import xarray as xr
from support import small

import gpumis
from gpumis import InputError
from gpumis.analysis import points
from gpumis.analysis.reductions import along_the_chain, power_sums
from gpumis.ensembles.summary import summarise
from gpumis.store.folder import GuardedStore


@pytest.mark.parametrize("chunks", [None, {"replica": 2, "site": 3}])
def test_reductions_leave_out_padding(chunks):
    rng = np.random.default_rng(1)
    values = xr.DataArray(rng.random((7, 5)), {"site": np.arange(1, 8)}, ("site", "replica"))
    values = values.where(rng.random(values.shape) < [1, 0.5, 0, 0.5, 1])
    given = values if chunks is None else values.chunk(chunks)
    xr.testing.assert_allclose(along_the_chain(given), values.mean("site"))
    for power in range(3):
        expected = (values * values.site**power).sum("site", min_count=1)
        xr.testing.assert_allclose(power_sums(given, "site").isel(power=power), expected)


def test_a_summary_reads_each_variable_once(path, monkeypatch):
    small("steady", out=path)
    monkeypatch.setattr("gpumis.store.layout.EAGER_BYTES", 0)
    lazy = gpumis.open(path)
    reads = Counter()
    get = GuardedStore.get
    monkeypatch.setattr(
        GuardedStore,
        "get",
        lambda self, key, *rest, **named: reads.update([key]) or get(self, key, *rest, **named),
    )
    summarise(lazy)
    assert {key.split("/")[0] for key in reads} == set(lazy) - {"done"}
    assert set(reads.values()) == {1}


def test_a_summary_reads_the_bond_rates_once(monkeypatch):
    ds = gpumis.steady(k=1, alpha=0.2, site_rates=np.arange(1, 28).reshape(3, 9), t_max=10, seed=1)
    calls = []
    original = points.bond_rates_of
    monkeypatch.setattr(points, "bond_rates_of", lambda ds: calls.append(ds) or original(ds))
    summarise(ds)
    assert len(calls) == 1


def test_a_point_that_has_lost_its_label_is_given_no_wrong_one():
    ds = small("fpt", rho0=[1.6, 1.7])
    assert points.places(ds) == [where for where, _ in points.each_point(ds)]
    assert points.places(ds, keep="L") == [{"rho0": 1.6}, {"rho0": 1.7}]
    assert points.places(ds.drop_vars("L"))[-1] == {"index along L": 1, "rho0": 1.7}
    with pytest.raises(InputError, match="coordinate L"):
        list(points.each_point(ds.drop_vars("L")))
