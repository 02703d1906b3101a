"""Whatever shares a CPU's lanes, and whatever a short run leaves out, each replica keeps its numbers."""

import numpy as np
import pytest

from gpumis.backends.base import Job
from gpumis.backends.cpu import CpuBackend
from gpumis.engines import ENGINES, cavity, layout, open_page
from gpumis.ensembles import CURRENT, STEADY, TRAJECTORY


def random_point(rng, kind, L, t_max):
    setup = {"L": L, "seed": int(rng.integers(99)), "replicas": rng.integers(1, 5), "engine": "passage"}
    if rng.random() < 0.4:
        setup["bond_rates"] = rng.uniform(0.3, 1, L)
    ends = {"alpha": rng.choice([0, 0.3, 1]), "beta": rng.choice([0, 0.4, 1])}
    if kind == "long":
        setup |= ends | {
            "footprint": rng.choice([3, 40]),
            "initial": str(rng.choice(["step", "flat", "flat:0"])),
        }
    elif kind == "four":
        setup |= ends | {
            "p11": rng.choice([0.05, 1]),
            "p10": rng.choice([0, 1]),
            "initial": rng.integers(0, 3, L - 1),
        }
    elif rng.random() < 0.4:
        setup |= ends | {"k": 1, "initial": str(rng.choice(["step", "flat", "bernoulli:0.3", "flat:1"]))}
    else:
        rates = [{"p10": 0}, {"p21": 0}, {"p10": 0.6}][rng.integers(3)]
        setup |= rates | {"alpha": 0.5, "beta": 0.7, "start": rng.choice([0.003, 0.4, 0.997])}
    choice = rng.integers(4)
    if choice < 2:
        extra = (
            {"correlations": True} if choice and kind != "ordered" else {"observe": ["particles", "final"]}
        )
        return STEADY.design(**setup, t_max=t_max, blocks=3, **extra).common
    return (TRAJECTORY if choice == 2 else CURRENT).design(**setup, t_max=t_max, samples=3).common


def results(points, budget=2**25, is_cut=True, page_length=3):
    """Of all points together, page by page."""
    pages, states, found = None, None, []
    for begin in range(0, 3, page_length):
        before, pages = pages, [open_page(point, begin, begin + page_length) for point in points]
        if before is None:
            states = [page.first_states(np.arange(page.point.replicas)) for page in pages]
        else:
            states = list(map(lambda page, *old: page.following_states(*old), pages, before, states))
        for page in pages:
            assert is_cut or page.point.chain.L > 1000
            page.plan[layout.PLAN_CUTOFF] *= is_cut
        jobs = [
            Job(ENGINES[page.point.engine], page.plan, own) for page, own in zip(pages, states, strict=True)
        ]
        states = CpuBackend(budget).advance(jobs, np.inf)
        found.append([page.results(own) for page, own in zip(pages, states, strict=True)])
    return [
        {name: np.concatenate([each[name] for each in own if name in each], axis=1) for name in own[-1]}
        for own in zip(*found, strict=True)
    ]


@pytest.mark.parametrize(
    ("kind", "lanes"), [("long", 8), ("long", 16), ("four", 8), ("four", 16), ("ordered", 8)]
)
def test_any_points_side_by_side(kind, lanes, monkeypatch):
    rng = np.random.default_rng(lanes)
    for _ in range(4):
        sizes = [70] if kind == "ordered" else [2, 31, 32, 33, 64, 97, 130, 131, 200]
        points = [random_point(rng, kind, rng.choice(sizes), rng.choice([3, 150])) for _ in range(12)]
        alone = [results([point])[0] for point in points]
        with monkeypatch.context() as patch:
            patch.setattr(cavity, "lanes_for", lambda works: lanes)
            np.testing.assert_equal(results(points, rng.choice([5000, 2**25])), alone)


@pytest.mark.parametrize("kind", ["long", "four", "ordered"])
def test_short_runs_on_long_chains(kind):
    rng = np.random.default_rng(1)
    for _ in range(10):
        points = [
            random_point(rng, kind, rng.choice([1024, 1500, 2081]), rng.choice([2, 90])) for _ in range(3)
        ]
        cut = results(points, rng.choice([10**5, 2**25]), page_length=rng.choice([1, 3]))
        np.testing.assert_equal(cut, results(points, is_cut=False))
