"""The known answers of `passage`."""

from gpumis.engines import trials
from gpumis.engines.trials import TrialRun, open_chain


def runs() -> list[TrialRun]:
    """Nine replicas fill the lanes of a CPU, and one follows. The last chain needs much shared memory."""
    uniform = open_chain()
    uneven = open_chain(slow_bond=0.5)
    return [
        TrialRun(uniform, trials.histograms, 60, 9, "67b88d4157e6"),
        TrialRun(uniform, trials.shocks, 60, 9, "0faae486a943"),
        TrialRun(uniform, trials.first_passage, 100, 9, "50c85d33d74b"),
        TrialRun(uniform, trials.samples, 30, 9, "17c3ae9abfe4"),
        TrialRun(uniform, trials.tracer, 30, 9, "a026de0e17b4"),
        TrialRun(uneven, trials.histograms, 60, 9, "3490580f253b"),
        TrialRun(uneven, trials.shocks, 60, 9, "44bc8b3b6bc6"),
        TrialRun(uneven, trials.first_passage, 100, 9, "c84cdbcf28dc"),
        TrialRun(open_chain(400), trials.histograms, 60, 2, "ef7ce5e3e509"),
        TrialRun(open_chain(4500), trials.first_passage, 30, 1, "8bd771f163e0"),
    ]
