// The `cavity` kernel, one lattice to a block. The twin of kernel.py.

constexpr int FIXED_WORK = 100;  // what a row costs, in hops

struct CavityShared {
    Keys keys;
    Stretch by_warp[MAX_BLOCK_SIZE / WARP];
};

INLINE Lattice lay_out(const i64* plan, i64* room) {
    const int L = (int)plan[PLAN_SIZE], words = (int)plan[PLAN_SPAN] + 2;
    // An odd run puts the bonds of a warp's threads in different banks.
    const int run = max((L - 1) / threads() + 1, 5) | 1, begin = min(thread() * run, L);
    float* floats = (float*)(room + 3 * words);
    return {room + 1,
            room + words + 1,
            room + 2 * words,
            floats,
            floats + words,
            floats + 2 * words,
            floats + 3 * words,
            (const float*)(plan + plan[PLAN_LAWS]),
            L,
            begin,
            min(begin + run, L)};
}

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, 1) cavity(i64* memory, i64* table, i64 budget) {
    __shared__ CavityShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64* state = memory + mine.state;
    Lattice lattice = lay_out(plan, mine.scratch ? memory + mine.scratch : dynamic_shared());
    const int L = lattice.L;
    const u32 replica = (u32)state[STATE_REPLICA];
    i64 row = state[STATE_STEP];
    bool wants_bookmark = plan[PLAN_BOOKMARK_AT] && !state[plan[PLAN_BOOKMARK_AT] + STATE_HIT],
         finished = false;

    expand_key(shared.keys, plan + PLAN_KEY0);
    copy_together(lattice.T, state + HEADER_WORDS, L);
    copy_together(lattice.sums, state + plan[PLAN_SUMS_AT], L);
    if (thread() == 0) {
        lattice.T[-1] = lattice.T[L] = lattice.P[-1] = lattice.P[L] = ORIGIN;
        lattice.twos[0] = lattice.zeros[L - 1] = 0.0f;
    }
    barrier();

    for (; budget > 0 && !finished; budget -= L + FIXED_WORK, row++) {
        i64* const before = lattice.T;
        lattice.T = lattice.P, lattice.P = before;
        draw_row(lattice, shared.keys, state + plan[PLAN_BEGINS_AT], replica, row);
        if (plan[PLAN_FOOTPRINT])
            next_long_particle(lattice, (int)plan[PLAN_FOOTPRINT], shared.by_warp);
        else
            next_row(lattice);
        const Progress progress = record_times(plan, state, lattice, row);
        if (wants_bookmark && barrier_any(progress.passes_horizon)) {
            leave_bookmark(plan, state, lattice, row);
            wants_bookmark = false;
        }
        if (plan[PLAN_POSITIONS_AT] && thread() == 0) count_shock(plan, state, lattice);
        finished = !barrier_any(progress.is_waiting);
    }

    copy_together(state + HEADER_WORDS, lattice.T, L);
    copy_together(state + plan[PLAN_SUMS_AT], lattice.sums, L);
    if (thread() == 0) state[STATE_STEP] = row, state[STATE_FINISHED] = mine.finished = finished;
}
