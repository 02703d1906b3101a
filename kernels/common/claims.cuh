// A run of attempts, made by a whole block with the result of the serial order.
//
// Each thread takes one attempt, or a share of one. In a round, every pending attempt claims its two sites
// with a ticket for its `rank` in the run, and those that win both claims are made.

constexpr int CLAIMS = 2048;  // sites this far apart share a claim, which can only delay an attempt
constexpr int ROUNDS_PER_EPOCH = 4096;

struct Attempt {
    int bond, right;
    u32 fraction;
};

// The high half of `scaled` is the choice, and the low half is uniform within it. On a chain whose rates
// vary, `choices` has a word for each, which names its bond and stretches the fraction, as clock.py
// describes. Fractions below `site_share` are for the moves of one site.
INLINE Attempt attempt_from(u64 scaled, const i64* choices, int wrap, u32 site_share = 0) {
    int bond = (int)(scaled >> 32);
    u32 fraction = (u32)scaled >> 1;
    if (choices) {
        const u64 word = choices[bond];
        bond = (int)(word & 0xFFFFFF);
        const u32 nothing = (1u << FRACTION_BITS) - 1;
        if (fraction < site_share)
            fraction = word & CHOICE_HAS_SITE ? fraction : nothing;
        else if (word >> 32)
            fraction = (u32)sooner(site_share + ((fraction - site_share) * (word >> 32) >> (word >> 24 & 63)),
                                   nothing);
        else
            fraction = nothing;
    }
    return {bond, bond + 1 < wrap ? bond + 1 : 0, fraction};
}

INLINE const i64* choices_of(const i64* plan) {
    return plan[PLAN_THINNING] ? plan + plan[PLAN_THINNING] : nullptr;
}

// Tickets fall from round to round, so old claims lose by themselves and are cleared only once an epoch.
INLINE u32 lowest_ticket(int round) { return (ROUNDS_PER_EPOCH + MAX_BLOCK_SIZE - round) * MAX_BLOCK_SIZE; }

INLINE void begin_epoch(u32* claims, int& round) {
    for (int site = thread(); site < CLAIMS; site += threads()) claims[site] = ~0u;
    round = 0;
    barrier();
}

INLINE void claim_sites(u32* claims, Attempt attempt, int rank, bool pending, int round) {
    if (pending) {
        claim(claims + (attempt.bond & (CLAIMS - 1)), lowest_ticket(round) + rank);
        claim(claims + (attempt.right & (CLAIMS - 1)), lowest_ticket(round) + rank);
    }
    barrier();
}

// Finish a run whose first claims are in. Return what `make` returns for this thread's attempt.
template <typename Make>
INLINE int commit_run(u32* claims, Attempt attempt, int rank, bool pending, int& round, Make make) {
    int step = 0;
    while (true) {
        const u32 ticket = lowest_ticket(round++) + rank;
        if (pending && claims[attempt.bond & (CLAIMS - 1)] == ticket &&
            claims[attempt.right & (CLAIMS - 1)] == ticket) {
            step = make();
            pending = false;
        }
        if (!barrier_any(pending)) return step;
        claim_sites(claims, attempt, rank, pending, round);
    }
}
