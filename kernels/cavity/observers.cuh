// What `cavity` reads from its rows. The twin of observers.py.

// Set `totals` to the `earlier` ones, plus the spells up to `until` of the bond that T and P point at.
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

struct Progress {
    bool passes_horizon, is_waiting;  // at any of this thread's bonds
};

INLINE Progress record_times(const i64* plan, i64* state, const Lattice& lattice, i64 row) {
    const i64 *ticks = plan + PLAN_TICKS, *T = lattice.T, *P = lattice.P;
    Progress progress = {false, false};
#pragma unroll 1
    for (int bond = thread(); bond < lattice.L; bond += threads()) {
        i64 &cursor = state[plan[PLAN_CURSORS_AT] + bond], *spells = state + plan[PLAN_DWELL_AT];
#pragma unroll 1
        while (ticks[cursor] < T[bond]) {
            const i64 record = cursor * plan[PLAN_COLUMNS] + plan[plan[PLAN_COLUMN_OF] + bond];
            state[plan[PLAN_CROSSINGS_AT] + record] = row;
            if (plan[PLAN_DENSITY_AT]) state[plan[PLAN_DENSITY_AT] + record] = lattice.sums[bond];
            if (plan[PLAN_PAIRS_AT]) {
                add_dwell_times(state + plan[PLAN_PAIRS_AT] + record * DWELL_TIMES, spells + bond * DWELL_TIMES, T + bond,
                           P + bond, ticks[cursor]);
            }
            progress.passes_horizon |= ++cursor == plan[PLAN_TIMES];
        }
        if (plan[PLAN_SAMPLES]) {
            i64& sample = state[plan[PLAN_SAMPLE_CURSORS_AT] + bond];
#pragma unroll 1
            for (; state[plan[PLAN_SAMPLES_AT] + sample] < T[bond]; sample++)
                ((u8*)(state + plan[PLAN_SEEN_AT] + sample * (lattice.L / 8 + 1)))[bond] = (u8)row;
        }
        progress.is_waiting |= cursor < plan[PLAN_TIMES];
        if (plan[PLAN_PAIRS_AT])
            add_dwell_times(spells + bond * DWELL_TIMES, spells + bond * DWELL_TIMES, T + bond, P + bond, T[bond]);
    }
    return progress;
}

INLINE void leave_bookmark(const i64* plan, i64* state, const Lattice& lattice, i64 row) {
    i64* bookmark = state + plan[PLAN_BOOKMARK_AT];
    copy_together(bookmark + HEADER_WORDS, lattice.P, lattice.L);
    if (thread() != 0) return;
    bookmark[STATE_REPLICA] = state[STATE_REPLICA];
    bookmark[STATE_STEP] = row;
    bookmark[STATE_HIT] = state[STATE_HIT];
    bookmark[STATE_PEAK] = state[STATE_PEAK];
}

// For one thread.
INLINE void count_shock(const i64* plan, i64* state, const Lattice& lattice) {
    const i64 *ticks = plan + PLAN_TICKS, *T = lattice.T;
    int peak = (int)state[STATE_PEAK];
    const i64 since = lattice.P[peak];
    while (peak < lattice.L - 1 && T[peak + 1] >= T[peak]) peak++;
    while (peak > 0 && T[peak - 1] >= T[peak]) peak--;
    state[STATE_PEAK] = peak;
#pragma unroll 1
    for (i64 window = state[STATE_REACHED]; window < plan[PLAN_TIMES] - 1 && ticks[window] < T[peak];
         window++) {
        state[STATE_REACHED] = window;
        const i64 begin = later(since, ticks[window]);
        int a = peak, b = peak;
#pragma unroll 1
        for (i64 until = T[peak]; until > begin;) {
            const i64 left = T[a - 1], right = T[b + 1];
            const i64 spent = later(sooner(until, ticks[window + 1]) - later(later(left, right), begin), 0);
            // Atomic only so that the thread need not wait for global memory.
            add_to(state + plan[PLAN_POSITIONS_AT] + window * 2 * lattice.L + a + b + 1, spent);
            add_to(state + plan[PLAN_GAPS_AT] + window * (lattice.L + 1) + b + 1 - a, spent);
            a -= left > right, b += left <= right, until = sooner(until, later(left, right));
        }
    }
}
