"""`passage` for any four rates: the same rows, found by two sweeps that each leave one neighbour out.

Long particles need only one sweep, and share everything else.
"""

from gpumis.engines.base import Engine
from gpumis.engines.cavity import launch, scope
from gpumis.engines.cavity.page import CavityPage
from gpumis.engines.layout import LANES
from gpumis.experiments.observables import Reading

ENGINE = Engine(
    name="cavity",
    known_as="passage",
    on_cpu=launch.on_cpu,
    on_cuda=launch.ON_CUDA,
    page=CavityPage,
    readings=frozenset(Reading) - {Reading.PASSAGE_TIME},
    site_words=5,
    why_not=scope.why_not,
    suits_auto=lambda point: point.chain.has_long_particles,
    has_footprints=True,
    together=LANES,
    always_together=True,
    cost=scope.cost,
    rate_resolution=scope.rate_resolution,
)
