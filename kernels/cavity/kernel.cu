// The `cavity` kernel, one lattice to a block. The twin of kernel.py.

constexpr int FIXED_WORK = 100;  // what a row costs, in hops
constexpr int LEAST_RUN = 5;     // for four rates. Shorter runs would need many passes.

INLINE Lattice lay_out(const i64* plan, i64* room) {
    const auto at = [&](int field) { return room + (int)plan[field]; };
    const int L = (int)plan[PLAN_SIZE];
    // An odd run puts the bonds of a warp's threads in different banks.
    const int run = max((L - 1) / threads() + 1, has_long_particles(plan) ? 1 : LEAST_RUN) | 1;
    Lattice lattice;
    lattice.T = at(PLAN_ROOM_ROW), lattice.P = at(PLAN_ROOM_OTHER_ROW);
    lattice.sums = (u64*)at(PLAN_ROOM_SUMS);
    lattice.variates = lattice.mean_waits = (float*)at(PLAN_ROOM_FLOATS);
    lattice.zeros = (float*)at(PLAN_ROOM_ZEROS);
    lattice.bulk_law = own_laws(plan, plan)[1];
    lattice.L = L, lattice.begin = min(thread() * run, L), lattice.end = min(lattice.begin + run, L);
    return lattice;
}

INLINE void load(CavityShared& shared, const Lattice& lattice, const i64* plan, i64* state) {
    const int L = lattice.L;
    const Law* laws = own_laws(plan, plan);
    expand_key(shared.keys, plan + PLAN_KEY0);
    copy_together(shared.plan, plan, PLAN_TICKS);
    copy_together(lattice.T, state + HEADER_WORDS, L);
    copy_together((i64*)lattice.sums, state + plan[PLAN_SUMS_AT], L);
    if (has_long_particles(plan)) {
#pragma unroll 1
        for (int bond = thread(); bond < ((L + 3) & -4); bond += threads())
            lattice.mean_waits[bond] = laws[min(bond, L - 1)].of[WAIT_10];
    } else if (thread() < 3) {
        shared.laws[thread()] = laws[thread() == 2 ? L - 1 : thread()];
        const int outside = thread() == 2 ? -1 : L + thread();
        lattice.T[outside] = lattice.P[outside] = ORIGIN;
    }
    if (thread() == 0)
        shared.state_at = state, shared.plan_at = plan, shared.replica = (u32)state[STATE_REPLICA];
    barrier();
}

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, 1) cavity(i64* memory, i64* table, i64 budget) {
    __shared__ CavityShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    Lattice lattice = lay_out(memory + mine.plan,
                              SWITCH(IN_SHARED, !mine.scratch) ? dynamic_shared() : memory + mine.scratch);
    load(shared, lattice, memory + mine.plan, memory + mine.state);
    const i64* plan = shared.plan;
    bool wants_bookmark = plan[PLAN_BOOKMARK_AT] && !shared.state()[plan[PLAN_BOOKMARK_AT] + STATE_HIT];
    bool finished = false;
    i64 row = shared.state()[STATE_STEP];
    i64 due = lattice.begin < lattice.end ? 0 : NEVER;  // so that the first row reads the cursors

    for (; budget > 0 && !finished; budget -= lattice.L + FIXED_WORK, row++) {
        i64* const before = lattice.T;
        lattice.T = lattice.P, lattice.P = before;
        draw_row(shared, lattice, row);
        const bool is_due = has_long_particles(plan) ? next_long_particle(shared, lattice, due)
                                                     : next_row(shared, lattice, due);
        if (barrier_any(is_due)) {
            const Progress progress = is_due ? record_times(shared, lattice, row) : Progress{due, false};
            due = progress.due;
            if (wants_bookmark && barrier_any(progress.passes_horizon)) {
                leave_bookmark(shared, lattice, row);
                wants_bookmark = false;
            }
            finished = !barrier_any(due < NEVER);
        }
        if (reads_pairs(plan)) add_row_to_dwell_times(shared, lattice);
        if (reads_histograms(plan) && thread() == 0) count_shock(shared, lattice);
    }

    i64* state = shared.state();
    copy_together(state + HEADER_WORDS, lattice.T, lattice.L);
    copy_together(state + plan[PLAN_SUMS_AT], (i64*)lattice.sums, lattice.L);
    if (thread() == 0) state[STATE_STEP] = row, state[STATE_FINISHED] = mine.finished = finished;
}
