"""Which random numbers serve what. The host, the numba kernels and the CUDA source all take these."""

# Philox4x32-10. The key is a hash of the seed and the parameter point. The counter is
#   word 0: position, bits 0-31      word 2: purpose << 24 | position, bits 64-87
#   word 1: position, bits 32-63     word 3: replica
PHILOX_M0 = 0xD2511F53
PHILOX_M1 = 0xCD9E8D57
PHILOX_W0 = 0x9E3779B9
PHILOX_W1 = 0xBB67AE85
PHILOX_ROUNDS = 10
PURPOSE_SHIFT = 24

# Each engine has one more purpose, in its own layout: 2, 3, 7 and 8 are taken.
PURPOSE_START = 1  # position: copy << 32 | site // 4
PURPOSE_COUNT = 4  # position: trial << 32 | index of the time
PURPOSE_PHASE = 5  # position: index of the block
PURPOSE_ARRIVAL = 6  # position: trial << 32 | 2 draw, and the next
PURPOSE_DELAY = 9  # position: 0
PURPOSE_TRACER = 11  # position: 0
PURPOSE_DISORDER = 10  # position: bond; the profile stands for the replica, and the key is of the seed alone

# log2(1 + m) / m for 1 + m within a factor sqrt(2) of 1, from scripts/fit_logarithm.py.
LOG2_SERIES = (1.4427009, -0.7213637, 0.48040134, -0.35930938, 0.29839477, -0.27029404, 0.16403344)
SQRT_HALF_BITS = 0x3F3504F3
