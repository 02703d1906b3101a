// What `cavity` reads from its rows. The twin of observers.py.

// Set `totals` to the `earlier` ones, plus the dwell times up to `until` of the bond that T and P point at.
INLINE void add_dwell_times(i64* totals, const i64* earlier, const i64* T, const i64* P, i64 until) {
    const i64 since = P[0];
    const auto within = [&](i64 time) { return sooner(later(time, since), until); };
    const i64 left_fills = within(P[-1]), left_doubles = within(T[-1]);
    const i64 right_frees = within(P[1]), right_empties = within(T[1]);
    totals[0] = earlier[0] + (left_fills - since);
    totals[1] = earlier[1] + (until - left_doubles);
    totals[2] = earlier[2] + (sooner(left_fills, right_frees) - since);
    totals[3] = earlier[3] + (until - later(left_doubles, right_empties));
    totals[4] = earlier[4] + later(left_fills - right_empties, 0);
    totals[5] = earlier[5] + later(right_frees - left_doubles, 0);
}

INLINE bool reads_pairs(const i64* plan) { return SWITCH(PAIRS, plan[PLAN_PAIRS_AT] != 0); }
INLINE bool reads_histograms(const i64* plan) { return SWITCH(HISTOGRAMS, plan[PLAN_POSITIONS_AT] != 0); }

INLINE i64* dwell_times_of(const CavityShared& shared, int bond) {
    return shared.state() + shared.plan[PLAN_DWELL_AT] + bond * DWELL_TIMES;
}

INLINE void add_row_to_dwell_times(const CavityShared& shared, const Lattice& lattice) {
#pragma unroll 1
    for (int bond = thread(); bond < lattice.L; bond += threads()) {
        i64* dwell_times = dwell_times_of(shared, bond);
        add_dwell_times(dwell_times, dwell_times, lattice.T + bond, lattice.P + bond, lattice.T[bond]);
    }
}

// Of a thread's bonds.
struct Progress {
    i64 due;  // the first observation time or sample that one has yet to pass. Both end at the same tick.
    bool passes_horizon;
};

// Record the times that this thread's bonds pass in this row.
INLINE Progress record_times(const CavityShared& shared, const Lattice& lattice, i64 row) {
    const i64 *plan = shared.plan, *ticks = shared.whole_plan() + PLAN_TICKS, *T = lattice.T;
    i64* state = shared.state();
    Progress progress = {NEVER, false};
#pragma unroll 1
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        i64& cursor = state[plan[PLAN_CURSORS_AT] + bond];
#pragma unroll 1
        while (ticks[cursor] < T[bond]) {
            const i64 record = cursor * plan[PLAN_COLUMNS] + shared.whole_plan()[plan[PLAN_COLUMN_OF] + bond];
            state[plan[PLAN_CROSSINGS_AT] + record] = row;
            if (plan[PLAN_DENSITY_AT]) state[plan[PLAN_DENSITY_AT] + record] = lattice.sums[bond];
            if (reads_pairs(plan)) {
                add_dwell_times(state + plan[PLAN_PAIRS_AT] + record * DWELL_TIMES,
                                dwell_times_of(shared, bond), T + bond, lattice.P + bond, ticks[cursor]);
            }
            progress.passes_horizon |= ++cursor == plan[PLAN_TIMES];
        }
        progress.due = sooner(progress.due, ticks[cursor]);
        if (plan[PLAN_SAMPLES]) {
            const i64* samples = state + plan[PLAN_SAMPLES_AT];
            i64& sample = state[plan[PLAN_SAMPLE_CURSORS_AT] + bond];
#pragma unroll 1
            for (; samples[sample] < T[bond]; sample++)
                ((u8*)(state + plan[PLAN_SEEN_AT] + sample * (lattice.L / 8 + 1)))[bond] = (u8)row;
            progress.due = sooner(progress.due, samples[sample]);
        }
    }
    return progress;
}

INLINE void leave_bookmark(const CavityShared& shared, const Lattice& lattice, i64 row) {
    i64 *state = shared.state(), *bookmark = state + shared.plan[PLAN_BOOKMARK_AT];
    copy_together(bookmark + HEADER_WORDS, lattice.P, lattice.L);
    if (thread() != 0) return;
    bookmark[STATE_REPLICA] = state[STATE_REPLICA];
    bookmark[STATE_STEP] = row;
    bookmark[STATE_HIT] = state[STATE_HIT];
    bookmark[STATE_PEAK] = state[STATE_PEAK];
}

// For one thread.
INLINE void count_shock(const CavityShared& shared, const Lattice& lattice) {
    const i64 *plan = shared.plan, *ticks = shared.whole_plan() + PLAN_TICKS, *T = lattice.T;
    i64* state = shared.state();
    int peak = (int)state[STATE_PEAK];
    const i64 since = lattice.P[peak];
    while (peak < lattice.L - 1 && T[peak + 1] >= T[peak]) peak++;
    while (peak > 0 && T[peak - 1] >= T[peak]) peak--;
    state[STATE_PEAK] = peak;
#pragma unroll 1
    for (i64 time_block = state[STATE_REACHED];
         time_block < plan[PLAN_TIMES] - 1 && ticks[time_block] < T[peak]; time_block++) {
        state[STATE_REACHED] = time_block;
        const i64 begin = later(since, ticks[time_block]);
        int a = peak, b = peak;
#pragma unroll 1
        for (i64 until = T[peak]; until > begin;) {
            const i64 left = T[a - 1], right = T[b + 1];
            const i64 spent =
                later(sooner(until, ticks[time_block + 1]) - later(later(left, right), begin), 0);
            // Atomic only so that the thread need not wait for global memory.
            add_to(state + plan[PLAN_POSITIONS_AT] + time_block * 2 * lattice.L + a + b + 1, spent);
            add_to(state + plan[PLAN_GAPS_AT] + time_block * (lattice.L + 1) + b + 1 - a, spent);
            a -= left > right, b += left <= right, until = sooner(until, later(left, right));
        }
    }
}
