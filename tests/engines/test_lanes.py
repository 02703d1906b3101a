"""Replicas side by side give the bits of the scan, and so does the CUDA twin, on any chain."""

import numpy as np
from gpu import host
from hypothesis import given, settings
from hypothesis import strategies as st

from gpumis import Misanthrope
from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.backends.cuda import CudaBackend
from gpumis.engines import ENGINES, open_page
from gpumis.ensembles import CURRENT, FPT, MSD, STEADY, TRAJECTORY

RATES = st.sampled_from([0, 0.01, 0.6, 1, 1.7])


@settings(max_examples=120)
@given(
    ensemble=st.sampled_from([FPT, MSD, STEADY, TRAJECTORY, CURRENT]),
    L=st.integers(2, 40) | st.sampled_from([127, 128, 129, 130, 257, 400]),
    p10=RATES,
    p21=RATES.filter(bool),
    rho0=st.sampled_from([1, 1.05, 1.5, 2]),
    rhoL=st.sampled_from([0, 0.5, 0.95, 1]),
    start=st.sampled_from([0, 0.3, 0.5, 1]),
    uneven=st.booleans(),
    budget=st.sampled_from([3000, 2**25]),
)
def test_any_chain(ensemble, uneven, budget, build_directory, **setup):
    setup |= {"seed": 1, "engine": "passage"}
    if uneven:
        setup["bond_rates"] = np.random.default_rng(setup["L"]).lognormal(0, 1, setup["L"])
    own = {FPT: {"target": 0.4}, STEADY: {"blocks": 3}}.get(ensemble, {"samples": 6})
    point = ensemble.design(Misanthrope(), **setup, t_max=6 * setup["L"], **own).common
    page = open_page(point, 0, min(point.schedule.records, 4))
    job = Job(ENGINES["passage"], page.plan, page.first_states(np.arange(19)))
    singly = [job._replace(states=state[None]) for state in job.states]
    scanned = np.concatenate(CpuBackend().advance(singly, np.inf))
    np.testing.assert_array_equal(CpuBackend(budget).advance([job], np.inf)[0], scanned)
    emulated = CudaBackend(host.HostDevice(host.build(build_directory, "library")), block_size=64)
    np.testing.assert_array_equal(emulated.advance(singly[:1], np.inf)[0], scanned[:1])
