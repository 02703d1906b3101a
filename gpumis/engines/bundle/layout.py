"""The words of `bundle`, beyond those of every engine. The CUDA source is given them as constants."""

from gpumis.engines import layout as common

PURPOSE_BUNDLE = 7  # position: attempt // 2

# A site is two planes with a bit for each copy: whether it holds one particle, and whether it holds two.
# A reservoir is a site that always holds one.
COPIES = 512
PLANE_WORDS = COPIES // 64
SITE_WORDS = 2 * PLANE_WORDS

# An attempt takes two words of Philox. The low bits of the second, r, toss the coins: copy c tries to hop
# right if (COPIES + c) & r has odd parity, and left otherwise. The rest give the bond and the fraction.
COIN_BITS = 10

# A row has the largest fraction that allows each hop across a bond, as int32: rightward from m particles
# onto n for mn = 10, 11, 20 and 21, then leftward. The first and the last bond have their own.
HOPS = 8
ROW_WORDS = HOPS // 2
FIRST_ROW, LAST_ROW, BULK_ROW = range(3)

PLAN_PATTERNS = common.PLAN_OWN  # [r % 64]: the coins of the copies of one word
PLAN_SIGNS = PLAN_PATTERNS + 64  # [r // 64, word]: all ones where that word's coins are turned over
PLAN_ROWS = PLAN_SIGNS + 16 * PLANE_WORDS
# A GPU's shared memory has the planes, and from this word a buffer with two attempts for each thread.
PLAN_SHARED_BUFFER_AT = PLAN_ROWS + 3 * ROW_WORDS
PLAN_END = PLAN_SHARED_BUFFER_AT + 1

# STATE_HOPS counts only the hops over bond 0. With the change of this moment, it gives those of all bonds.
STATE_MOMENT = common.STATE_OWN  # the sum of (L - i) tau[i] over sites 1..L-1, when the block opened

# The pairs of a block count, for each site, the copies in which it holds 1 and 2 particles, and then
# those in which it and the next hold 11, 12, 21 and 22.
PAIR_COUNTS = 6

BUFFER = 128  # attempts that a CPU draws at a time
