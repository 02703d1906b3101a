"""The words of `sequential`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.common import limits
from gpumis.engines import layout as common

PURPOSE_ATTEMPT = 3  # position: attempt // 4, or attempt // 2 with two words an attempt

(
    PLAN_RESERVOIR,  # the fullest site + 1, the value that marks sites 0 and L
    PLAN_WIDE,  # 1 if an attempt takes two words
    PLAN_MOVES,  # where in the plan the table of moves begins
    PLAN_DEPTH,  # the entries in each of its rows: two or more
    PLAN_COUNTERS_AT,  # [bond]: net crossings since time 0, where they do not follow from the lattice
    PLAN_WATCHED,  # where in the plan the watched bonds are listed, in rising order
    PLAN_WATCHED_COUNT,
    PLAN_SHARED_MOVES_AT,  # a GPU's shared memory has the lattice, and from this word the table of moves
    PLAN_SHARED_BUFFER_AT,  # where that ends, and the buffer begins
    PLAN_SITE_BYTES,  # 1, or 4 for large sites, which the rest of the plan is for
    PLAN_LEFTWARD,  # attempts from this fraction on are for a leftward hop
    PLAN_ATTACH,  # the threshold of attachment. That of detachment follows it.
    PLAN_DETACH,  # for each particle
    PLAN_OCCUPATIONS_AT,  # [block, n]: how often a site was seen with n particles
    PLAN_LAST_BIN,  # the last n, which counts all larger ones too
    PLAN_FREEZES,  # 1 if the state keeps its last change
    PLAN_LISTED,  # where a CPU finds the thresholds [direction, m, n] of an inner bond, worked out as uint32
    PLAN_LISTED_ROWS,  # how many m they are listed for
    PLAN_END,
) = range(common.PLAN_OWN, common.PLAN_OWN + 19)
PLAN_SHARED_WORDS = PLAN_LISTED  # that a GPU copies. Two more would cost a multiprocessor one of its blocks.

# Of large sites: the attempts that have moved a particle since the last observation.
STATE_MOVED = common.STATE_OWN
STATE_MOVED_IN_ALL = common.STATE_OWN + 1
STATE_OVERFLOWED = common.STATE_OWN + 2
# Where the time of freezing is wanted: the number of the last attempt that changed a site, from 1.
STATE_LAST_CHANGE = common.STATE_OWN + 3

# The table has a row for each pair of states, the reservoir included. An attempt takes the first entry whose
# threshold, in the low 32 bits, is above its fraction. These are the bits of an entry's other fields.
ENTRY_LEFT = 32  # a byte: the state of the left site afterwards
ENTRY_RIGHT = 40
ENTRY_CAN_MOVE = 48  # set throughout a row that has any move
ENTRY_SITE_CAN_MOVE = 49  # and one that has a move of its right site, which no closed bond stops
ENTRY_STEP = 56  # a signed byte: the particles that go to the right

# Large sites have six tables of hops: rightward and leftward, across an inner bond, the first and the last.
# Their shapes come first. An entry [m, n] is a + (b << 32), for the threshold a + b / m.
SHAPE_FIRST, SHAPE_LAST_ROW, SHAPE_LAST_COLUMN, SHAPE_WORDS = range(4)
MOST_PARTICLES = limits.MAX_OCCUPATION  # with JAM_SWEEPS L more, a site still fits in 31 bits

JAM_SWEEPS = 64  # attempts for each bond, between two looks at whether anything can move

# A GPU's buffer has four attempts of a word for each thread, and then the uint32 that keep them in order.
MASKS = 1024  # in a block of one warp
CLAIMS = 2048  # in each of the two tables of a larger one

BUFFER = 512  # attempts that a CPU draws at a time
# Its fast path replaces a fraction by its class: the number of distinct thresholds at or below
# it. The outcome of an attempt is then entry m + 16 class + 256 n of a table.
MAX_CLASSES = 16
TABLE_WORDS = 16 * MAX_CLASSES * 16
