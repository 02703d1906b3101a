"""`passage`: totally asymmetric chains, as a recursion for the times at which bonds are crossed."""

from gpumis.engines.base import Engine
from gpumis.engines.passage import launch, layout, scope
from gpumis.engines.passage.page import PassagePage
from gpumis.experiments.point import Reading

ENGINE = Engine(
    name="passage",
    on_cpu=launch.on_cpu,
    on_cuda=launch.ON_CUDA,
    page=PassagePage,
    readings=frozenset(Reading) - {Reading.PAIRS},
    why_not=scope.why_not,
    is_wasteful=scope.is_wasteful,
    together=layout.LANES,
    cost=scope.cost,
    rate_resolution=scope.rate_resolution,
)
