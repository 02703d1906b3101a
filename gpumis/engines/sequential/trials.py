"""The known answers of `sequential`."""

from gpumis.engines import trials
from gpumis.engines.trials import TrialRun, open_chain
from gpumis.model.hop_chain import HopChain
from gpumis.model.rates import Misanthrope
from gpumis.model.rule_chain import RuleChain
from gpumis.model.rules import Rules


def runs() -> list[TrialRun]:
    """The last chain needs much shared memory."""
    attaching = open_chain(slow_bond=0.3, attach=0.2, detach=0.1)
    ring = HopChain.of(Misanthrope(p11=0.4, q=0.3), 1030, ring=1.1)
    two_classes = Rules.of({"rules": {"10:01": 1, "20:02": 1, "12:21": 0.7, "2:1": 0.1, "1:2": 0.03}})
    zero_range = HopChain.of(Misanthrope(zero_range=4, q=0.3), 70, ring=20)
    open_zero_range = HopChain.of(Misanthrope(k=20, zero_range=1), 9, alpha=0.9, beta=0.5)
    contact = Rules.of({"rules": {"10:11": 1, "01:11": 1, "1:0": 1}})
    blocked = HopChain.of(Misanthrope(zero_range=1), 9, ring=2, slow_bond=0)
    return [
        TrialRun(open_chain(), trials.histograms, 30, 2, "381277e77e5e"),
        TrialRun(open_chain(), trials.shocks, 30, 2, "efeb7bd450d9"),
        TrialRun(open_chain(), trials.first_passage, 100, 4, "c890ca7de7fa"),
        TrialRun(attaching, trials.samples, 20, 2, "32ed3bf4bf10"),
        TrialRun(attaching, trials.crossings, 20, 2, "cb5ce1ee8e5a"),
        TrialRun(ring, trials.tracer, 3, 2, "55e52dada697"),
        TrialRun(RuleChain.of(two_classes, 40, ring="0.3:0.2"), trials.correlations, 20, 2, "afc6da5d7aa5"),
        TrialRun(zero_range, trials.averages, 5, 2, "7d422e62743c"),
        TrialRun(open_zero_range, trials.averages, 30, 2, "223340670eb5"),
        TrialRun(open_zero_range, trials.crossings, 30, 2, "fe476d793ad6"),
        TrialRun(RuleChain.of(contact, 12, ring=1, slow_bond=0), trials.freezing, 100, 2, "4f9f50e2ae86"),
        TrialRun(
            RuleChain.of(contact, 12, ring=1), trials.samples, 20, 2, "89518297a819", records_freezing=True
        ),
        TrialRun(blocked, trials.crossings, 100, 2, "e634a5d1b788", records_freezing=True),
        TrialRun(open_chain(28_000), trials.crossings, 0.3, 1, "8d92b96e8110"),
    ]
