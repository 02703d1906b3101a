"""What mypy cannot see: a name picks an engine, and a table its readers."""

import pytest

from gpumis import Misanthrope
from gpumis.engines import ENGINES, choose_engine, why_not
from gpumis.experiments.observables import Measurement, Reading, Snapshots
from gpumis.experiments.point import Case
from gpumis.experiments.schedules import At
from gpumis.experiments.starts import Fixed
from gpumis.model.chain import Feature
from gpumis.model.hop_chain import HopChain
from gpumis.model.rule_chain import RuleChain
from gpumis.model.rules import Rules


def point_on(chain, engine):
    case = Case(1, chain, Fixed("100"), 1, copies=ENGINES[engine].copies)
    return case.measured(Measurement(At(1.0, 2), (Snapshots(),)), engine)


@pytest.mark.parametrize("name", ENGINES)
def test_an_engine_can_read_all_that_it_records(name):
    chain = HopChain.of(Misanthrope(k=1), 4, alpha=1, beta=1)
    engine = ENGINES[name]
    of_large_sites = set() if Feature.DEEP_SITES in engine.supports else {Reading.HOPS, Reading.OCCUPATIONS}
    assert engine.readings - of_large_sites <= set(engine.page(point_on(chain, name), 0, 2)._readers())


def test_rules_reach_only_the_general_engine():
    chain = RuleChain.of(Rules.of({"rules": {"10:01": 1}}), 4)
    for name in set(ENGINES) - {"sequential"}:
        assert "rules" in why_not(ENGINES[name], point_on(chain, name))
    for requested in ("auto", "fastest"):
        assert choose_engine(point_on(chain, "sequential"), requested) == "sequential"
