"""The words of `passage`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.engines import layout as common

PURPOSE_ROW = 2  # position: row << 32 | bond // 4; the extras follow the last bond's block

# The extra words of a row: the two entries, the two crossings of the pivot, then the walk.
EXTRA_TWO_ENTERS, EXTRA_HOLE_ENTERS, EXTRA_TWO_PIVOT, EXTRA_HOLE_PIVOT, EXTRA_WALK = range(5)

# Fixed-point time. Every value that a scan meets is then the bit pattern of a normal, positive
# double, so a CPU without a 64-bit integer maximum may use the floating-point one.
TICK_BITS = 22  # the mean wait at the fastest rate is 2**TICK_BITS ticks
ORIGIN = 1 << 57  # time 0
NEVER_BITS = 61
NEVER = 1 << NEVER_BITS

# A wait is trunc(1 + scale * log2(uniform)) << shift. Its *law* is one word: the scale as a float32 in the
# low half, and the shift in the high half. Each of these moves has one.
TWO_ENTERS, TWO_HOPS, TWO_LEAVES, HOLE_ENTERS, HOLE_HOPS, HOLE_LEAVES = range(6)

PLAN_BOOKMARK_AT = common.PLAN_OWN  # the header and row from which later times can be observed
PLAN_CURSORS_AT = PLAN_BOOKMARK_AT + 1  # [watched bond]: the observation times that its crossings have passed
# Offsets into the plan itself, or 0.
PLAN_WATCHED = PLAN_CURSORS_AT + 1  # the bonds whose crossings are counted
PLAN_WATCHED_COUNT = PLAN_WATCHED + 1
PLAN_TABLE = PLAN_WATCHED_COUNT + 1  # [2 or 0, slot]: each bond's own laws, on an uneven chain
# Offsets into the *room* in which a CUDA block works. The row lies at its start.
PLAN_ROOM_WAITS = PLAN_TABLE + 1  # of the row to come, as uint32
PLAN_ROOM_SUMS = PLAN_ROOM_WAITS + 1  # of the rows in the open time block, or 0 if they go to the state
PLAN_ROOM_WORDS = PLAN_ROOM_SUMS + 1
PLAN_LAWS = PLAN_ROOM_WORDS + 1  # [move]
PLAN_TICKS = PLAN_LAWS + 6  # the observation times

# A sample has each occupation ^ 1, so that it begins as zeros.

FEWEST_LANES = 6  # with fewer, a scan along each row is faster

# The row follows the header. Bond x is in slot (x % 4) * span / 4 + x // 4, so that the four bonds
# of one Philox block share a SIMD lane or a CUDA thread. The lattice keeps the start.
(
    STATE_CLOSED,  # observation times that the whole row has passed
    STATE_FIRST,  # the bond at which the row's 2 starts
    STATE_LAST,  # the bond at which the row's 0 starts
    STATE_PEAK,  # the bond at which they annihilate
    STATE_SINCE,  # when the pair before them did
) = range(common.STATE_OWN, common.STATE_OWN + 5)
