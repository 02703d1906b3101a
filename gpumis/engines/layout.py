"""The words that every engine's plans and states have. Each engine adds its own in its folder.

A *plan* is an int64 array that describes one parameter point and what to observe. A *state* is an
int64 array that holds one replica: a header, then the regions that the plan's `*_AT` fields point
to. An offset of 0 turns an observer off. Checkpoints hold states, so their words never move.
"""

(
    PLAN_KEY0,
    PLAN_KEY1,
    PLAN_SIZE,  # L
    PLAN_TIMES,  # how many observation times there are
    PLAN_TARGET,  # S2 + S0 to stop at
    PLAN_DIRECTION,  # +1 or -1 from the start to the target; 0 for no target
    PLAN_HORIZON,  # the last tick or attempt that matters
    PLAN_LATTICE_AT,  # the sites 0..L
    PLAN_SHOCK_AT,  # [time]: S2 + S0
    PLAN_TAU_AT,  # [time]: the sites 0..L
    PLAN_HOPS_AT,  # [block]: net hops to the right
    PLAN_DENSITY_AT,  # [block]: sums from which the engine gets densities
    PLAN_PAIRS_AT,  # [block]: counts from which it gets pairs too
    PLAN_POSITIONS_AT,  # [block, S2 + S0]: ticks or counts; 2 L to a block
    PLAN_GAPS_AT,  # [block, S0 - S2]: ticks or counts; L + 1 to a block
    PLAN_SPAN,  # L, rounded up to whole vectors
    PLAN_RING,  # 1 on a ring, whose sites are 0..L-1
    PLAN_STOPS_AT,  # Poisson clock, [time]: attempts made by then
    PLAN_PHASES_AT,  # Poisson clock, [block]: the random offset of its snapshots
    PLAN_SNAPSHOTS,  # Poisson clock: snapshots in each block
    PLAN_CROSSINGS_AT,  # [time]: counts from which the engine gets the crossings of bonds
    PLAN_CHOICES,  # Poisson clock: among how many an attempt chooses; L on a uniform chain
    PLAN_THINNING,  # Poisson clock: where in the plan each choice has its word, or 0 on a uniform chain
    PLAN_SITE_SHARE,  # Poisson clock: fractions below this are kept for the moves of one site
    PLAN_SAMPLES,  # how many snapshots a run in blocks takes. Each replica has its own times for them.
    PLAN_SAMPLES_AT,  # [sample]: its tick or its count of attempts, in rising order, and then NO_SAMPLE
    PLAN_SEEN_AT,  # [sample]: the snapshot, in the engine's own code
    PLAN_CUTOFF,  # of a short run in rows, or 0: a CPU need not find the times that lie beyond this tick
    PLAN_OWN,  # where the engine's own fields begin
) = range(29)

(
    STATE_FINISHED,
    STATE_REPLICA,
    STATE_STEP,  # rows computed, or attempts made
    STATE_HIT,  # the tick or attempt at which the target was reached, or -1
    STATE_REACHED,  # observation times that have been passed
    STATE_OWN,  # the first of five words for the engine
) = range(6)
STATE_SNAPSHOT = 10  # Poisson clock: snapshots taken in the open block
STATE_HOPS = 11  # Poisson clock: net hops in the open block
STATE_SAMPLES_BEGUN = 12  # by some part of the lattice
STATE_SAMPLES_DONE = 13
HEADER_WORDS = 16
NO_SAMPLE = 1 << 61

FRACTION_BITS = 31  # of the uniform number that decides an attempt
CHOICE_HAS_SITE = 1 << 30  # in the word of the one choice of a bond that tries the moves of its site
LANES = 8  # replicas in one vector of a CPU
