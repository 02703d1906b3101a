"""The names that a Dataset, a summary or an estimate uses, and so no user's function or rate can have."""

import re

from gpumis.common.options import CHAIN_PARAMETERS
from gpumis.experiments.observed import BUILT_IN
from gpumis.experiments.variables import FREEZING_TIMES, VARIABLES, own_dims

_RESULTS = "done start initial target t_max burn_in blocks replicas copies bond_rate profile disorder"
_RESULTS += " entry value error lag frequency order shown finished phase parameter_hash"
_RESULTS += " precision pilots_agreed frozen_replicas"
_TAKEN = {name.lower() for name in (*_RESULTS.split(), *BUILT_IN, *VARIABLES, *CHAIN_PARAMETERS)}
# Release 0.3.0 left these to functions, which keep them in the runs that it could make.
_NEWER = {"tracer", "attach", "detach", "site_moves", "rules", "left_rules", "right_rules"}
_NEWER |= {"largest", "zero_range", "occupation_histogram", "hops_per_attempt", "precision", "pilots_agreed"}
_NEWER |= {"amounts", "frozen_replicas", *FREEZING_TIMES}
# The other dimensions of estimates, and the columns of a summary under rules.
_IN_ESTIMATES = re.compile(
    r"move|model|spread|realisation|window|row|variance|skewness|kurtosis"
    r"|(share|current|rate)_\d+|final_.+|.+_(error|spread|cumulant|limit|of_survivors)"
)


def is_taken(name: str) -> bool:
    """For the name of a rate. It may not differ from another only in case, as stores on Windows need."""
    return name.lower() in _TAKEN or bool(own_dims([name, name.lower()]) or _IN_ESTIMATES.fullmatch(name))


def is_taken_from_functions(name: str) -> bool:
    return name.lower() in _TAKEN - _NEWER or bool(own_dims([name]))
