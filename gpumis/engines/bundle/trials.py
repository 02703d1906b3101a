"""The known answers of `bundle`."""

from gpumis.engines import trials
from gpumis.engines.trials import TrialRun, open_chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope


def runs() -> list[TrialRun]:
    """The last chain needs much shared memory."""
    ring = HopChain.of(Misanthrope(p11=0.4, q=0.3), 40, ring=1.1)
    return [
        TrialRun(open_chain(slow_bond=0.3), trials.averages, 3, 1, "2fc36b337ad9"),
        TrialRun(ring, trials.correlations, 3, 2, "c336de4205b1"),
        TrialRun(open_chain(340), trials.averages, 1.2, 1, "6467690c6414"),
    ]
