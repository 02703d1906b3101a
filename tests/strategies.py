"""Random chains, for property tests."""

from hypothesis import strategies as st
from support import K3, UNEQUAL, UNEVEN

from gpumis import Boundary, Misanthrope

rates = st.floats(0.01, 1)
MODELS = [Misanthrope(k=1), Misanthrope(k=1, q=0.3), UNEQUAL, Misanthrope(p11=1 / 3, q=1), K3]


@st.composite
def chains(draw):
    """The options of a run with one point."""
    model = draw(st.sampled_from(MODELS))
    by_occupation = st.lists(rates, min_size=model.k, max_size=model.k)
    end_rate = rates | by_occupation.map(lambda own: ":".join(map(repr, own)))
    density = st.floats(0, model.k)
    left = st.fixed_dictionaries({"rho0": density}) | st.fixed_dictionaries(
        {"alpha": end_rate}, optional={"gamma": end_rate}
    )
    right = st.fixed_dictionaries({"rhoL": density}) | st.fixed_dictionaries(
        {"beta": end_rate}, optional={"delta": end_rate}
    )
    whole = st.builds(
        lambda a, b: {"boundary": Boundary(alpha=[*a, 0], beta=[0, *b])}, by_occupation, by_occupation
    )
    ends = draw(st.builds(dict.__or__, left, right) | whole | st.fixed_dictionaries({"ring": density}))
    uneven = {"slow_bond": rates, "bond_rates": st.just(UNEVEN[:9]), "footprint": st.sampled_from([1, 3])}
    return {"model": model, "L": 9, **ends, **draw(st.fixed_dictionaries({}, optional=uneven))}
