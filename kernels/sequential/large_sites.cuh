// The look-up of `sequential` where a site holds more than a byte can. The twin of large_sites.py.

struct LargeSites {
    static constexpr bool IS_LARGE = true;
    u32* tau;
    const i64 *moves, *plan;
    int L, wrap;

    // 0 for an inner bond, 1 for the first of an open chain, and 2 for its last.
    INLINE int place_of(int bond) const {
        return SWITCH(RING, wrap == L) ? 0 : (bond == 0) + 2 * (bond == L - 1);
    }

    // Whether the fraction is below a + b / m. It needs no division.
    INLINE bool can_hop(int table, int m, int n, i64 fraction) const {
        const i64* shape = moves + table * SHAPE_WORDS;
        const int last_column = (int)shape[SHAPE_LAST_COLUMN];
        const int row = min(m, (int)shape[SHAPE_LAST_ROW]);
        const i64 entry = moves[shape[SHAPE_FIRST] + row * (last_column + 1) + min(n, last_column)];
        return (fraction - (u32)entry) * m < entry >> 32;
    }

    INLINE int site_gain(int n, i64 fraction) const {
        if (fraction < plan[PLAN_ATTACH]) return n + 1 < plan[PLAN_RESERVOIR];
        return -(fraction - plan[PLAN_ATTACH] < n * plan[PLAN_DETACH]);
    }
};

// Make an attempt, and return its step. `moved` counts those that move a particle.
INLINE int attempt_one(const LargeSites& lattice, Attempt attempt, int& moved) {
    const i64* plan = lattice.plan;
    const int place = lattice.place_of(attempt.bond);
    const int m = lattice.tau[attempt.bond], n = lattice.tau[attempt.right];
    if (attempt.fraction < plan[PLAN_SITE_SHARE]) {
        const int gain = place != 2 ? lattice.site_gain(n, attempt.fraction) : 0;
        lattice.tau[attempt.right] = n + gain;
        moved += gain != 0;
        return 0;
    }
    const bool goes_left = attempt.fraction >= plan[PLAN_LEFTWARD];
    const i64 fraction = attempt.fraction - plan[goes_left ? PLAN_LEFTWARD : PLAN_SITE_SHARE];
    if (!lattice.can_hop(2 * place + goes_left, goes_left ? n : m, goes_left ? m : n, fraction)) return 0;
    const int step = goes_left ? -1 : 1;
    if (place != 1) lattice.tau[attempt.bond] = m - step;
    if (place != 2) lattice.tau[attempt.right] = n + step;
    moved++;
    return step;
}

// Whether nothing can move, or a site has overflowed.
INLINE bool is_jammed(const SequentialShared& shared, const LargeSites& lattice, i64* state) {
    bool moves = false, overflowed = false;
    for (int choice = thread(); choice < (int)shared.plan[PLAN_CHOICES]; choice += threads()) {
        const Bond bond = bond_of(shared, choice);
        const int place = lattice.place_of(bond.index);
        const int m = lattice.tau[bond.index], n = lattice.tau[right_of(bond.index, lattice.wrap)];
        if (bond.is_open)
            moves |= lattice.can_hop(2 * place, m, n, 0) || lattice.can_hop(2 * place + 1, n, m, 0);
        overflowed |= place != 1 && m > MOST_PARTICLES;  // the bond on the left of that site may be closed
        if (place == 2) continue;
        moves |= lattice.site_gain(n, 0) || lattice.site_gain(n, lattice.plan[PLAN_ATTACH]);
        overflowed |= n > MOST_PARTICLES;
    }
    if (!barrier_any(overflowed)) return !barrier_any(moves);
    if (thread() == 0) state[STATE_OVERFLOWED] = 1;
    return true;
}

INLINE void count_occupations(const LargeSites& lattice, i64* state, i64 time_block, i64 weight) {
    const int last = (int)lattice.plan[PLAN_LAST_BIN];
    i64* counts = state + lattice.plan[PLAN_OCCUPATIONS_AT] + time_block * (last + 1);
    for (int site = lattice.wrap - lattice.L + thread(); site < lattice.L; site += threads())
        add_to(counts + min((int)lattice.tau[site], last), weight);
}
