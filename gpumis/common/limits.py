"""The largest requests that gpumis accepts. docs/limits.md gives the reasons."""

MAX_SMALL_K = 15  # up to which a site is a byte in the kernels and in a store
MAX_K = 255  # unless it is infinite
MAX_OCCUPATION = 10**9
MAX_TABLE_ENTRIES = 2**16
MAX_STATES = 15  # of rules
MAX_AMOUNT = 31  # of a state, either way, so that the sums of a GPU's thread fit in 32 bits
MAX_SIZE = 10**7
MAX_BUNDLE_SIZE = 10**5
MAX_REPLICAS = 10**8  # over all points
MAX_POINTS = 10**5
MAX_SAMPLES = 10**7
MAX_BLOCKS = 10**5
MAX_SEED = 2**128 - 1
MAX_THREADS = 4096
MAX_BOND_RATES = 10**6
MAX_RATE_FILE_BYTES = 64 * 10**6
MAX_LONG_TABLE_BYTES = 2 * 10**9
MAX_PROFILE_RATES = 25 * 10**7  # over all profiles, each padded to the longest
MAX_WATCHED_BONDS = 10**4

MIN_PRECISION = 1e-7
MIN_RATE = 1e-30
MAX_RATE = 1e30
MAX_RATE_SPREAD = 1e6  # the fastest rate of a chain over its slowest nonzero rate in the bulk
MAX_PASSAGE_SPREAD = 1e10  # that spread, times L

# In units of the mean wait at the fastest rate.
MAX_TIME = 1e11
MAX_SITE_TIME = 1e16
MIN_BLOCK_TIME = 1e-3

MAX_STORE_BYTES = 10**13
MAX_MEMORY_BYTES = 4 * 10**9  # a result that has no store
MAX_BLOCK_BYTES = 5 * 10**8  # the counters of one time block of one replica
MAX_EXACT_STATES = 3**9
MAX_EXACT_PARTICLES = 2 * 10**4  # on a ring whose current and distribution are to be found by convolution
# The last bin of the distribution of the occupation, where there is no limit on a site.
LAST_BIN_ON_A_RING = 10**5
LAST_BIN_ON_AN_OPEN_CHAIN = 10**3

# For `passage` outside the extreme case.
MAX_GENERAL_PASSAGE_SIZE = 10**6
MAX_GENERAL_PASSAGE_SPREAD = 5e7

MAX_TWO_POINT_SIZE = 1000
MAX_OBSERVED_NUMBERS = 10**7  # that a function gives for one configuration
MAX_LISTED_SITES = 10**8  # in the starts of all replicas and points
