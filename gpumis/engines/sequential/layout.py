"""The words of `sequential`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.engines import layout as common

PURPOSE_ATTEMPT = 3  # position: attempt // 4, or attempt // 2 with two words an attempt

(
    PLAN_RESERVOIR,  # k + 1, the value that marks sites 0 and L
    PLAN_WIDE,  # 1 if an attempt takes two words
    PLAN_TABLES,  # where the tables below begin
) = range(common.PLAN_OWN, common.PLAN_OWN + 3)

# An attempt hops right if its fraction is below the first threshold of its pair of occupations, and
# left from there up to the second.
OCCUPATIONS = 17
PLAN_RIGHTWARD = PLAN_TABLES
PLAN_EITHER_WAY = PLAN_RIGHTWARD + OCCUPATIONS**2
PLAN_THRESHOLDS_END = PLAN_EITHER_WAY + OCCUPATIONS**2

BUFFER = 512  # attempts that a CPU draws at a time
# Its fast path replaces a fraction by its class: the number of distinct thresholds at or below
# it. The outcome of an attempt is then entry m + 16 class + 256 n of a table.
MAX_CLASSES = 16
TABLE_WORDS = 16 * MAX_CLASSES * 16
