"""The key of each kind of chain and of start, as release 0.4.0 made it. Another key gives other numbers."""

import json

import numpy as np
import pytest
from support import FIXTURES, K3, UNEQUAL, UNEVEN

from gpumis import Boundary, Misanthrope
from gpumis.defaults.setups import stationary_start
from gpumis.experiments import starts
from gpumis.experiments.point import Case
from gpumis.model import labels
from gpumis.model.bond_rates import BondRates
from gpumis.model.hop_chain import HopChain
from gpumis.model.rule_chain import RuleChain
from gpumis.model.rules import Rules

PINNED = json.loads((FIXTURES / "keys.json").read_text())
L = 12
TASEP = Misanthrope(k=1)
MODELS = {
    "paper": Misanthrope(),
    "unequal": UNEQUAL,
    "symmetric": Misanthrope(q=1),
    "p11": Misanthrope(p11=0.4, q=0.3),
    "TASEP": TASEP,
    "ASEP": Misanthrope(k=1, p10=0.1 + 0.2, q=1 / 3),
    "k=3": K3,
    "k=40": Misanthrope(rates=[1, 1.5], k=40),
    "k=inf": Misanthrope(rates=[1, 1.5], k="inf", q=0.2),
    "zero range": Misanthrope(zero_range=4),
    "zero range up to 5": Misanthrope(zero_range=2.5, k=5),
}
ENDS = {"ring": {"ring": 0.5}, "rates": {"alpha": 0.3, "beta": 0.7}}
ENDS |= {"four rates": {"alpha": 0.3, "beta": 1e-5, "gamma": 0.1, "delta": 2.0}}
RESERVOIRS = {"rho0": 1.6, "rhoL": 0.3}
OPEN = {"alpha": 0.3, "beta": 0.7}
HOPS = {"10:01": 1, "01:10": 0.25}


def uneven(count):
    return BondRates.of(np.array(UNEVEN[:count]))


def ruled(rules, values=None, ring=None, **ends):
    return RuleChain.of(Rules.of({"rules": rules, **ends}).at(values or {}), L, ring=ring)


CHAINS = {
    f"{model}, {ends}": HopChain.of(MODELS[model], L, **ENDS[ends]) for model in MODELS for ends in ENDS
} | {
    "reservoirs": HopChain.of(Misanthrope(), L, **RESERVOIRS),
    "symmetric reservoirs": HopChain.of(Misanthrope(q=1), L, **RESERVOIRS),
    "full and empty reservoirs": HopChain.of(K3, L, rho0=3, rhoL=0),
    "reservoirs of a zero range": HopChain.of(MODELS["zero range"], L, rho0=0.3, rhoL=0.1),
    "reservoir on the left": HopChain.of(Misanthrope(), L, rho0=1.6, beta=0.4),
    "reservoir on the right": HopChain.of(TASEP, L, gamma=0.2, rhoL=0.4),
    "by occupation": HopChain.of(Misanthrope(), L, alpha=(0.9, 0.4), beta=(1e-05, 2.0), delta=(0.0, 0.1)),
    "the same for each occupation": HopChain.of(Misanthrope(), L, alpha=(0.5, 0.5), beta=0.0),
    "by occupation, k=inf": HopChain.of(MODELS["k=inf"], L, alpha=(0.9, 0.4, 0.1), beta=(1.0, 2.0)),
    "boundary": HopChain.of(Misanthrope(), L, boundary=Boundary(alpha=[1, 0.5, 0], beta=[0, 0.3, 0.6])),
    "slow bond": HopChain.of(Misanthrope(), L, **RESERVOIRS, slow_bond=0.3),
    "slow bond of 1": HopChain.of(TASEP, L, ring=0.25, slow_bond=1.0),
    "all bonds": HopChain.of(TASEP, L, **OPEN, bond_rates=uneven(L)),
    "inner bonds": HopChain.of(TASEP, L, **OPEN, bond_rates=uneven(L - 2), slow_bond=0.5),
    "bonds of a ring": HopChain.of(UNEQUAL, L, ring=1.25, bond_rates=uneven(L)),
    "footprint": HopChain.of(TASEP, L, **OPEN, footprint=3),
    "footprint of 1": HopChain.of(TASEP, L, **OPEN, footprint=1),
    "attach": HopChain.of(TASEP, L, **OPEN, attach=0.1),
    "detach": HopChain.of(K3, L, ring=1.0, detach=0.2),
    "attach and detach": HopChain.of(Misanthrope(), L, **RESERVOIRS, attach=0.1, detach=1),
    "attach of 0": HopChain.of(TASEP, L, **OPEN, attach=0),
    "rules, walls": ruled(HOPS),
    "rules, ends": ruled(HOPS, left={"0:1": 0.3, "1:0": 1e-7}, right={"1:0": 2e6}),
    "rules, one end": ruled(HOPS, right={"1:0": 0}),
    "rules, ring": ruled(HOPS, ring=0.5),
    "rules, names": ruled({"1:0": 1, "10:11": "b", "01:11": "b"}, {"b": 1.65}, ring=1),
    "rules, a name at an end": ruled(HOPS, {"alpha": 2}, left={"0:1": "alpha"}),
    "rules, shares": ruled({"10:01": 1, "20:02": 0.5, "12:21": 3}, ring="0.25:0.5"),
    "rules, letters": ruled({"a0:0a": 1, "E:1": 0.1 + 0.2}, ring=[0.25, 0, 0]),
    "rules, bonds": RuleChain.of(Rules.of({"rules": HOPS}), L, ring=0.5, bond_rates=uneven(L), slow_bond=0.1),
}
CASES = {name: Case(7, chain, stationary_start(chain), 1) for name, chain in CHAINS.items()}

PAPER = CHAINS["reservoirs"]
LARGE = CHAINS["k=40, rates"]
ROWS = np.arange(3 * (L - 1)).reshape(3, -1)
STARTS = {
    "shock": (PAPER, starts.shock_start(PAPER, 0.75)),
    "digits": (PAPER, starts.given_start(PAPER, "21211010010")),
    "numbers": (LARGE, starts.given_start(LARGE, starts.as_digits(ROWS[2]))),
    "step": (PAPER, starts.step_start(PAPER)),
    "flat": (PAPER, starts.flat_start(PAPER, 0.7)),
    "uniform": (PAPER, starts.Independent((0.7,))),
    "halves": (PAPER, starts.Independent((1.8, 0.0))),
    "listed": (PAPER, starts.listed_start(PAPER, ROWS % 3)),
    "listed large sites": (LARGE, starts.listed_start(LARGE, ROWS)),
}
CASES |= {f"start: {name}": Case(7, chain, start, 3) for name, (chain, start) in STARTS.items()}
CASES |= {
    "seed 0": Case(0, *STARTS["shock"], 1),
    "long seed": Case(2**200 + 1, *STARTS["shock"], 1),
    "realisation 0": Case(7, *STARTS["shock"], 1, realisation=0),
    "realisation 5": Case(7, *STARTS["shock"], 1, realisation=5),
}


def test_every_pinned_case_is_tried():
    assert set(CASES) == set(PINNED)


@pytest.mark.parametrize("name", CASES)
def test_the_key_is_the_released_one(name):
    assert list(CASES[name].key) == PINNED[name]["key"]


@pytest.mark.parametrize("name", CHAINS)
def test_a_store_spells_the_chain_as_it_did(name):
    chain = CHAINS[name]
    stored = json.dumps(labels.to_json(chain))
    assert stored == PINNED[name]["json"]
    assert labels.from_json(json.loads(stored), chain.bond_rates) == chain
