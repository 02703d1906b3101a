"""`bundle`: 512 copies of a chain, one to a bit, which share their attempts and toss their own coins."""

from gpumis.engines.base import Engine
from gpumis.engines.bundle import launch, layout, scope
from gpumis.engines.bundle.page import BundlePage
from gpumis.experiments.observables import Reading

ENGINE = Engine(
    name="bundle",
    known_as="bundle",
    on_cpu=launch.on_cpu,
    on_cuda=launch.ON_CUDA,
    page=BundlePage,
    readings=frozenset({Reading.DENSITY, Reading.CURRENT, Reading.PAIRS}),
    site_words=layout.SITE_WORDS,
    why_not=scope.why_not,
    cost=scope.cost,
    rate_resolution=scope.rate_resolution,
    advice=scope.advice,
    copies=layout.COPIES,
)
