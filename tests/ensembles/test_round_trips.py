"""A chain comes back from a Dataset's coordinates, and an experiment from a store's JSON."""

import json
from dataclasses import replace

import pytest
import xarray as xr
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from strategies import chains

import gpumis
from gpumis import Boundary, InputError
from gpumis.analysis.points import chain_of
from gpumis.engines import ENGINES, open_page, why_not
from gpumis.ensembles import ENSEMBLES, STEADY
from gpumis.experiments import codec
from gpumis.running.sizes import page_bytes
from gpumis.store.layout import Layout


def designed(name, **options):
    try:
        return ENSEMBLES[name].design(**options, seed=1)
    except InputError:
        assume(False)


@settings(max_examples=150)
@given(chains())
def test_a_chain_comes_back_from_its_coordinates(options):
    experiment = designed("steady", **options)
    assert chain_of(xr.Dataset(coords=Layout(experiment).coordinates)) == experiment.common.chain


@settings(max_examples=150)
@given(
    chains(),
    st.sampled_from(list(ENSEMBLES)),
    st.sampled_from([None, "step", "flat", "bernoulli"]),
    st.booleans(),
)
def test_an_experiment_comes_back_from_its_json(options, name, initial, by_name):
    experiment = designed(
        name, **options, initial=initial, t_max=9, target=0.5, observe=["final", "particles"]
    )
    stored = json.loads(json.dumps(codec.encode(experiment, by_name)))
    assert codec.decode(stored, dict) == experiment


def test_a_boundary_is_not_taken_for_closed_ends():
    boundary = Boundary(alpha=[0.3, 0], beta=[0, 0.8])
    ds = gpumis.steady(k=1, L=6, boundary=boundary, t_max=10, seed=1)
    assert chain_of(ds.drop_attrs()).boundary == boundary
    assert chain_of(ds.drop_attrs().drop_vars("boundary_rates")) is None
    assert chain_of(ds.drop_vars("boundary_rates").assign_attrs(format_version=3)).boundary == boundary


@pytest.mark.parametrize("engine", ENGINES.values(), ids=list(ENGINES))
def test_an_engine_refuses_whatever_it_does_not_list(engine):
    point = STEADY.design(rho0=1.6, slow_bond=0.5, copies=engine.copies).common
    assert why_not(engine, point) is None
    assert "same rates at every bond" in why_not(replace(engine, supports=frozenset()), point)


@pytest.mark.parametrize("engine", ENGINES)
def test_the_size_of_a_state_is_known_without_its_plan(engine):
    point = STEADY.design(
        rho0=1.6, L=900, engine=ENGINES[engine].known_as, p11=0.3 * (engine == "cavity")
    ).common
    assert point.engine == engine
    assert page_bytes(point, 4) == pytest.approx(8 * open_page(point, 0, 4).width, rel=0.2)
