"""`sequential`: every model, by attempts at random bonds in Poisson time."""

from gpumis.engines.base import Engine
from gpumis.engines.sequential import launch, scope
from gpumis.engines.sequential.page import SequentialPage
from gpumis.experiments.observables import Reading

ENGINE = Engine(
    name="sequential",
    known_as="sequential",
    on_cpu=launch.on_cpu,
    on_cuda=launch.ON_CUDA,
    page=SequentialPage,
    readings=frozenset(Reading),
    site_words=0.125,
    why_not=scope.why_not,
    cost=scope.cost,
    rate_resolution=scope.rate_resolution,
)
