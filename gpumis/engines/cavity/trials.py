"""The known answers of `cavity`."""

from gpumis.engines import trials
from gpumis.engines.trials import TrialRun, open_chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope


def runs() -> list[TrialRun]:
    """Nine replicas fill the lanes of a CPU, and one follows. The last chain needs much shared memory."""
    general = open_chain(p11=0.3)
    long_particles = HopChain.of(Misanthrope(k=1), 70, alpha=0.7, beta=0.4, slow_bond=0.3, footprint=3)
    return [
        TrialRun(general, trials.correlations, 30, 9, "07cbc134904b"),
        TrialRun(general, trials.samples, 30, 2, "38a7d626ecb3"),
        TrialRun(open_chain(p11=0.3, slow_bond=0.5), trials.tracer, 30, 2, "28a45d6361bc"),
        TrialRun(long_particles, trials.averages, 90, 9, "015d0bdf1b98"),
        TrialRun(long_particles, trials.tracer, 30, 2, "09426bba5546"),
        TrialRun(open_chain(300), trials.histograms, 30, 1, "6b4abc8b9b6b"),
        TrialRun(open_chain(), trials.shocks, 30, 2, "53fdf9780ed1"),
        TrialRun(open_chain(1600, p11=0.3), trials.crossings, 10, 1, "f1bb19de4d01"),
    ]
