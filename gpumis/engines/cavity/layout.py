"""The words of `cavity`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.engines import layout as common

PURPOSE_HOP = 8  # position: row << 32 | bond // 4

# Fixed-point time, whose values order as the doubles with the same bits do.
TICK_BITS = 20  # the mean wait at the fastest rate is 2**TICK_BITS ticks
ORIGIN = 1 << 57  # time 0
NEVER = 1 << 61
# A wait is a float32 in ticks. One of 2**ENDLESS_BITS or more never ends, and no real wait is that long.
ENDLESS_BITS = 51
LEAST_VARIATE_BITS = 19  # no variate is below 2**-19, so no wait rounds to 0 ticks
# The bits of the double 1.5 * 2^52. Added to a whole number they make a double of it, and back.
MAGIC = 0x4338 << 48

# A bond's *law* is eight float32: rates for each tick, and their inverses, which are mean waits.
RATE_11, RATE_21, RATE_10, WAIT_11, WAIT_21, WAIT_10, WAIT_20 = range(7)
LAW_ENTRIES = 7
LAW_FLOATS = 8

(
    PLAN_BOOKMARK_AT,  # the header and row from which later times can be observed
    PLAN_BEGINS_AT,  # [bond]: the rows that it has crossed at time 0
    PLAN_CURSORS_AT,  # [bond]: the observation times that its crossings have passed
    PLAN_SUMS_AT,  # [bond]: the sum of its times in the rows before this one, which wraps around
    PLAN_DWELL_AT,  # [bond, DWELL_TIMES]: the ticks that it has spent in each way
    PLAN_COLUMNS,  # how many bonds are observed
    PLAN_COLUMN_OF,  # where in the plan each bond has its column in the records
    PLAN_LAWS,  # where in the plan the laws are
    PLAN_FOOTPRINT,  # of long particles, or 0
    PLAN_IS_UNIFORM,  # 1 if all the bonds between the two ends have one law
    PLAN_SAMPLE_CURSORS_AT,  # [bond]: the samples that its crossings have passed
    # Offsets into the *room* in which a CUDA block works.
    PLAN_ROOM_ROW,
    PLAN_ROOM_OTHER_ROW,
    PLAN_ROOM_SUMS,
    PLAN_ROOM_FLOATS,  # the variates, or the mean waits of long particles
    PLAN_ROOM_ZEROS,  # for four rates: how long each bond waits for its right 0
    PLAN_ROOM_WORDS,
    PLAN_TICKS,  # the observation times, and then one that no row passes
) = range(common.PLAN_OWN, common.PLAN_OWN + 18)

# At each time, a column records the rows that its bond has crossed at PLAN_CROSSINGS_AT, its sum at
# PLAN_DENSITY_AT and its dwell times at PLAN_PAIRS_AT: the ticks in which the bond's left site holds
# 0 and 2, and in which its two sites hold 02, 20, 00 and 22.
DWELL_TIMES = 6
# At each sample, a bond records the low byte of the rows that it has crossed.

# The row follows the header.
STATE_PEAK = common.STATE_OWN  # its latest bond, which is followed only for the histograms of the shock

# What the host says of the replicas that it gives a CPU at once, in place of a plan.
QUEUE_WIDTH, QUEUE_LONGEST, QUEUE_SHORTEST, QUEUE_ALL_UNIFORM, QUEUE_FOOTPRINT, QUEUE_WORDS = range(6)
