"""What `sequential` serves, which is every model, and at what cost."""

from gpumis.engines.thinning import thinning
from gpumis.experiments.point import Point
from gpumis.model.chain import Chain


def why_not(point: Point) -> str | None:
    return None


def attempt_rate(chain: Chain) -> float:
    """Attempts at each bond in unit time: enough for the busiest pair of occupations."""
    return max(float(chain.hop_rates.sum(axis=0).max()), chain.plain_rate)


def _resolution(chain: Chain, wide: bool) -> float:
    return attempt_rate(chain) * (2 + (1 if wide else chain.L)) * 2.0**-32


def needs_two_words(chain: Chain) -> bool:
    """One word serves both bond and hop while L leaves enough of its bits for the hop."""
    return (
        chain.L > 1024 or not chain.is_uniform or _resolution(chain, wide=False) > 1e-3 * chain.slowest_rate
    )


def rate_resolution(point: Point) -> float:
    chain = point.chain
    return _resolution(chain, needs_two_words(chain)) * thinning(chain).coarseness / chain.plain_rate


def cost(point: Point, time: float) -> float:
    each_attempt = 2.3 if needs_two_words(point.chain) else 1.7
    return each_attempt * point.chain.L * (1 + attempt_rate(point.chain) * thinning(point.chain).speed * time)
