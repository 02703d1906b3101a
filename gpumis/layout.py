"""The contract between the host and the kernels: every constant that both must agree on.

The numba kernels import these names, and the CUDA source is given them as constants.

A *plan* is an int64 array that describes one parameter point and what to observe. A *state* is an
int64 array that holds one replica: a header, then the regions that the plan's `*_AT` fields point
to. An offset of 0 turns an observer off.
"""

# Philox4x32-10. The key is a hash of the seed and the parameter point. The counter is
#   word 0: position, bits 0-31      word 2: purpose << 24 | position, bits 64-87
#   word 1: position, bits 32-63     word 3: replica
PHILOX_M0, PHILOX_M1 = 0xD2511F53, 0xCD9E8D57
PHILOX_W0, PHILOX_W1 = 0x9E3779B9, 0xBB67AE85
PHILOX_ROUNDS = 10
PURPOSE_SHIFT = 24

PURPOSE_START = 1  # position: site // 4
PURPOSE_ROW = 2  # position: row << 32 | bond // 4; the extras follow the last bond's block
PURPOSE_ATTEMPT = 3  # position: attempt // 4, or attempt // 2 with two words an attempt
PURPOSE_COUNT = 4  # position: trial << 32 | index of the time
PURPOSE_PHASE = 5  # position: index of the window
PURPOSE_ARRIVAL = 6  # position: trial << 32

# The extra words of a row: the two entries, the two crossings of the pivot, then the walk.
EXTRA_TWO_ENTERS, EXTRA_HOLE_ENTERS, EXTRA_TWO_PIVOT, EXTRA_HOLE_PIVOT, EXTRA_WALK = range(5)

# log2(1 + m) / m for 1 + m within a factor sqrt(2) of 1, from scripts/fit_logarithm.py.
LOG2_SERIES = (1.4427009, -0.7213637, 0.48040134, -0.35930938, 0.29839477, -0.27029404, 0.16403344)
SQRT_HALF_BITS = 0x3F3504F3

# Fixed-point time. Every value that a scan meets is then the bit pattern of a normal, positive
# double, so a CPU without a 64-bit integer maximum may use the floating-point one.
TICK_BITS = 22  # the mean wait at the fastest rate is 2**TICK_BITS ticks
ORIGIN = 1 << 57  # time 0
NEVER_BITS = 61
NEVER = 1 << NEVER_BITS

# A wait is trunc(1 + scale * log2(uniform)) << shift. Each of these has a scale and a shift.
TWO_ENTERS, TWO_HOPS, TWO_LEAVES, HOLE_ENTERS, HOLE_HOPS, HOLE_LEAVES = range(6)

(
    PLAN_KEY0,
    PLAN_KEY1,
    PLAN_SIZE,  # L
    PLAN_TIMES,  # how many observation times there are
    PLAN_TARGET,  # S2 + S0 to stop at
    PLAN_DIRECTION,  # +1 or -1 from the start to the target; 0 for no target
    PLAN_HORIZON,  # the last tick that matters; in `sequential`, the last attempt toward a target
    PLAN_LATTICE_AT,  # a byte for each of the sites 0..L; `passage` keeps the start here
    PLAN_SHOCK_AT,  # [time]: S2 + S0
    PLAN_TAU_AT,  # [time]: a lattice
    PLAN_HOPS_AT,  # [window]: net hops to the right
    PLAN_DENSITY_AT,  # [window, span]: sums of occupations, or of crossing times by slot
    PLAN_PAIRS_AT,  # [window, bond, m, n]: counts
    PLAN_POSITIONS_AT,  # [window, S2 + S0]: ticks or counts; 2 L to a window
    PLAN_GAPS_AT,  # [window, S0 - S2]: ticks or counts; L + 1 to a window
    PLAN_SPAN,  # words in a row of crossing times, and in a window of density sums
    PLAN_BOOKMARK_AT,  # passage: the header and row from which later times can be observed
    PLAN_STOPS_AT,  # sequential, [time]: attempts made by then
    PLAN_PHASES_AT,  # sequential, [window]: the random offset of its snapshots
    PLAN_SNAPSHOTS,  # sequential: snapshots in each window
    PLAN_RESERVOIR,  # sequential: k + 1, the value that marks sites 0 and L
    PLAN_RING,  # sequential: 1 on a ring, whose sites are 0..L-1
    PLAN_WIDE,  # sequential: 1 if an attempt takes two words
    PLAN_TABLES,  # where the tables below begin
) = range(24)

PLAN_SCALES = PLAN_TABLES  # passage: six float32 bit patterns
PLAN_SHIFTS = PLAN_SCALES + 6
PLAN_TICKS = PLAN_SHIFTS + 6  # passage: the observation times

# sequential: an attempt with a 31-bit fraction hops right below the first threshold of its pair
# of occupations, and left from there up to the second.
OCCUPATIONS = 17
PLAN_RIGHTWARD = PLAN_TABLES
PLAN_EITHER_WAY = PLAN_RIGHTWARD + OCCUPATIONS**2
PLAN_THRESHOLDS_END = PLAN_EITHER_WAY + OCCUPATIONS**2
FRACTION_BITS = 31

(
    STATE_FINISHED,
    STATE_REPLICA,
    STATE_STEP,  # rows computed, or attempts made
    STATE_HIT,  # the tick or attempt at which the target was reached, or -1
    STATE_REACHED,  # observation times that the peak, or the attempts, have passed
    STATE_CLOSED,  # passage: observation times that the whole row has passed
    STATE_FIRST,  # passage: the bond at which the row's 2 starts
    STATE_LAST,  # passage: the bond at which the row's 0 starts
    STATE_PEAK,  # passage: the bond at which they annihilate
    STATE_SINCE,  # passage: when the pair before them did
    STATE_SNAPSHOT,  # sequential: snapshots taken in the open window
    STATE_HOPS,  # sequential: net hops in the open window
) = range(12)

# In `passage` the row follows the header. Bond x is in slot (x % 4) * span / 4 + x // 4, so that
# the four bonds of one Philox block share a SIMD lane or a CUDA thread.
HEADER_WORDS = 16

# CUDA blocks are whole warps, up to this many threads.
MAX_BLOCK_SIZE = 512
