// A run of attempts, made side by side with the result of the serial order.
//
// A run goes in rounds. Each makes the attempts that share no site with an earlier one that is still pending.
// An engine lists this among its own files, since it needs the switches RING and THINNED.

struct alignas(8) Drawn {
    int bond;
    u32 fraction;
};

struct Attempt {
    int bond, right;
    u32 fraction;
};

// `wrap` is the index past the last site, which only a ring reaches.
INLINE int right_of(int bond, int wrap) { return SWITCH(RING, true) && bond + 1 == wrap ? 0 : bond + 1; }

// The top 64 bits of a number of two words, times `count`.
INLINE u64 scale_two_words(u32 high, u32 low, u32 count) {
    return multiply_add(high, count, multiply(low, count).high);
}

// The high half of `scaled` is the choice, and the low half is uniform within it. On a chain whose rates
// vary, `choices` has a word for each, which names its bond and stretches the fraction, as clock.py
// describes. Fractions below `site_share` are for the moves of one site.
INLINE Drawn drawn_from(u64 scaled, const i64* choices, u32 site_share = 0) {
    int bond = (int)(scaled >> 32);
    u32 fraction = (u32)scaled >> 1;
    if (SWITCH(THINNED, choices != nullptr)) {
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
    return {bond, fraction};
}

INLINE const i64* choices_of(const i64* plan) {
    return plan[PLAN_THINNING] ? plan + plan[PLAN_THINNING] : nullptr;
}

// The order of a run among several warps, in which SHARES threads make one attempt. Every pending attempt
// claims its two sites with its ticket, and those that win both claims are made. Sites that lie SLOTS apart
// share a claim, which can only delay an attempt.
//
// Rounds take turns with two tables, so the losers claim again at once and a round has one barrier. Tickets
// fall from round to round, so old claims lose by themselves and are cleared only once an epoch.
template <int SLOTS, int SHARES = 1>
struct Claims {
    static constexpr u32 ROUND = MAX_BLOCK_SIZE;  // tickets of one round
    static constexpr u32 ROUNDS_PER_EPOCH = 4096;
    static constexpr u32 RESERVE = (MAX_BLOCK_SIZE + 1) * ROUND;  // enough for the longest run

    u32* tables;
    u32 ticket = 0;

    INLINE static int attempts() { return threads() / SHARES; }
    INLINE u32* slot(int site) const { return tables + (site & (SLOTS - 1)); }

    // `table` is where that table begins: 0 or SLOTS.
    INLINE void claim_sites(Attempt attempt, int table) const {
        if (thread() % SHARES) return;
        claim(slot(attempt.bond) + table, ticket);
        claim(slot(attempt.right) + table, ticket);
    }

    INLINE void announce(Attempt attempt, bool is_pending) {
        if (ticket < RESERVE) {
            fill_together(tables, ~0u, 2 * SLOTS);
            ticket = RESERVE + ROUNDS_PER_EPOCH * ROUND + thread() / SHARES;
            barrier();
        }
        if (is_pending) claim_sites(attempt, 0);
        barrier();
    }

    // Of the run that has been announced.
    INLINE bool may_touch(int site) const { return *slot(site) <= (ticket | (ROUND - 1)); }

    template <typename Make>
    INLINE void commit(Attempt attempt, bool is_pending, Make make) {
        int table = 0, waits = is_pending;  // a bool would be packed into a byte
        do {
            if (waits && (slot(attempt.bond)[table] == ticket) & (slot(attempt.right)[table] == ticket)) {
                make();
                waits = false;
            }
            ticket -= ROUND;
            table ^= SLOTS;
            if (waits) claim_sites(attempt, table);
        } while (barrier_any(waits));
    }
};
