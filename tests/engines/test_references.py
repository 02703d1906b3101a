"""The plain references give the kernels' bits."""

import itertools

import numpy as np
import pytest
from references import bundle, cavity, long_particles, passage, sequential
from support import K3, UNEQUAL

from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, layout, open_page
from gpumis.engines.passage.layout import ORIGIN
from gpumis.ensembles import STEADY

OPEN = {"rho0": 1.6, "rhoL": 0.3}


def before_and_after(model, t_max, **setup):
    """The point, its page, and the first and the last state of replica 5."""
    point = STEADY.design(model, **{"seed": 1, **setup}, t_max=t_max, burn_in=0, blocks=1).common
    page = open_page(point, 0, 1)
    first = page.first_states(np.array([5]))
    (last,) = CpuBackend().advance([Job(ENGINES[point.engine], page.plan, first)], np.inf)
    return point, page, first[0], last[0]


def sites(page, state):
    is_open = not page.point.chain.is_ring
    return state[page.plan[layout.PLAN_LATTICE_AT] :].view(np.uint8)[: page.L + is_open].tolist()


def copies(page, state):
    bits = state[page.plan[layout.PLAN_LATTICE_AT] :][: (page.L + 1) * 16].view(np.uint8)
    planes = np.unpackbits(bits, bitorder="little").reshape(page.L + 1, 2, 512)
    tau = (planes[:, 0] + 2 * planes[:, 1]).T
    tau[:, [0, -1]] = 3
    return tau.tolist()


@pytest.mark.parametrize(("model", "ends"), [(UNEQUAL, {**OPEN, "q": 0.4}), (K3, {"ring": 1.4})])
def test_sequential(model, ends):
    point, page, first, last = before_and_after(model, 30, L=37, engine="sequential", **ends)
    sequential.run(point.chain, point.key, 5, tau := sites(page, first), int(last[layout.STATE_STEP]))
    assert tau == sites(page, last) != sites(page, first)


def test_bundle():
    point, page, first, last = before_and_after(UNEQUAL, 4, L=9, q=0.7, p11=0.2, engine="bundle", **OPEN)
    bundle.run(point.chain, point.key, 5, tau := copies(page, first), int(last[layout.STATE_STEP]))
    assert tau == copies(page, last) != copies(page, first)


@pytest.mark.parametrize("L", [2, 5, 70])
def test_passage(L):
    point, page, first, last = before_and_after(UNEQUAL, 200, L=L, engine="passage", **OPEN)
    rows = passage.rows(point.chain, point.key, 5, sites(page, first))
    *_, row = itertools.islice(rows, int(last[layout.STATE_STEP]))
    assert row == (last[layout.HEADER_WORDS :][page._slots] - ORIGIN).tolist()


@pytest.mark.parametrize("L", [2, 5, 70])
def test_passage_at_any_rates(L):
    point, page, first, last = before_and_after(UNEQUAL, 60, L=L, p11=0.4, engine="passage", **OPEN)
    rows = cavity.rows(point.chain, point.key, 5, sites(page, first))
    *_, row = itertools.islice(rows, int(last[layout.STATE_STEP]))
    assert row == (last[layout.HEADER_WORDS :][:L] - ORIGIN).tolist()


@pytest.mark.parametrize("L", [3, 45])
def test_passage_for_long_particles(L):
    point, page, first, last = before_and_after(
        None, 90, L=L, alpha=0.7, beta=0.4, footprint=4, initial="flat"
    )
    rows = long_particles.rows(point.chain, point.key, 5, sites(page, first))
    *_, row = itertools.islice(rows, int(last[layout.STATE_STEP]))
    assert row == (last[layout.HEADER_WORDS :][:L] - ORIGIN).tolist()
