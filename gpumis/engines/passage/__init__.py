"""`passage`: totally asymmetric chains, as a recursion for the times at which bonds are crossed."""

from gpumis.engines.base import Engine
from gpumis.engines.layout import LANES
from gpumis.engines.passage import launch, scope
from gpumis.engines.passage.page import PassagePage
from gpumis.experiments.observables import Reading

ENGINE = Engine(
    name="passage",
    known_as="passage",
    on_cpu=launch.on_cpu,
    on_cuda=launch.ON_CUDA,
    page=PassagePage,
    readings=frozenset(Reading) - {Reading.PAIRS},
    site_words=1.25,
    why_not=scope.why_not,
    suits_auto=scope.suits_auto,
    together=LANES,
    cost=scope.cost,
    rate_resolution=scope.rate_resolution,
)
