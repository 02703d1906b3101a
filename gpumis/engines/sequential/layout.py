"""The words of `sequential`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.engines import layout as common

PURPOSE_ATTEMPT = 3  # position: attempt // 4, or attempt // 2 with two words an attempt

(
    PLAN_RESERVOIR,  # k + 1, the value that marks sites 0 and L
    PLAN_WIDE,  # 1 if an attempt takes two words
    PLAN_MOVES,  # where in the plan the table of moves begins
    PLAN_DEPTH,  # the entries in each of its rows: two or more
    PLAN_COUNTERS_AT,  # [bond]: net crossings since time 0, where they do not follow from the lattice
    PLAN_WATCHED,  # where in the plan the watched bonds are listed, in rising order
    PLAN_WATCHED_COUNT,
    PLAN_END,
) = range(common.PLAN_OWN, common.PLAN_OWN + 8)

# The table has a row for each pair of states, the reservoir included. An attempt takes the first entry whose
# threshold, in the low 32 bits, is above its fraction. These are the bits of an entry's other fields.
ENTRY_LEFT = 32  # a byte: the state of the left site afterwards
ENTRY_RIGHT = 40
ENTRY_CAN_MOVE = 48  # set throughout a row that has any move
ENTRY_STEP = 56  # a signed byte: the particles that go to the right

JAM_SWEEPS = 64  # attempts for each bond, between two looks at whether anything can move

BUFFER = 512  # attempts that a CPU draws at a time
# Its fast path replaces a fraction by its class: the number of distinct thresholds at or below
# it. The outcome of an attempt is then entry m + 16 class + 256 n of a table.
MAX_CLASSES = 16
TABLE_WORDS = 16 * MAX_CLASSES * 16
