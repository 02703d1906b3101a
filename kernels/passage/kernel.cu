// The `passage` kernel, one lattice to a block. The twin of kernel.py.

constexpr int MOST_WORK = 1 << 30;

// For one thread.
INLINE void load_header(PassageShared& shared, const Row& row, int budget) {
    const i64* state = shared.state();
    const int peak = (int)state[STATE_PEAK];
    shared.replica = (u32)state[STATE_REPLICA];
    shared.header = {state[STATE_STEP],
                     state[STATE_SINCE],
                     row[peak],
                     (int)state[STATE_FIRST],
                     (int)state[STATE_LAST],
                     peak,
                     budget};
    shared.progress = {(int)state[STATE_REACHED], (int)state[STATE_CLOSED]};
    shared.is_due = true;
    shared.sweeps.ahead = 0;
    next_walkers(shared, row);
    place_pivot(shared, peak);
}

// For the warp that has walked. Move the header on, and lay out the next row.
INLINE void finish_row(PassageShared& shared, const Row& row, Peak peak) {
    const i64 step = shared.header.step + 1;
    const int ahead = shared.sweeps.ahead == ROWS_AHEAD - 1 ? 0 : shared.sweeps.ahead + 1;
    if (ahead == 0) draw_ahead(shared, row, step);
    warp_barrier();
    if (lane() != 0) return;
    const int first = shared.sweeps.first, last = shared.sweeps.last;
    const int budget = shared.header.budget - (last - first + 1 + FIXED_WORK);
    const i64 since = shared.header.until;
    shared.header = {step, since, peak.time, first, last, peak.bond, budget};
    shared.is_due = is_due(shared, row, peak.bond, since, peak.time) || budget <= 0;
    shared.is_spent = budget <= 0;
    shared.sweeps.ahead = ahead;
    if (last - first < row.L - 1) next_walkers(shared, row);
    place_pivot(shared, peak.bond);
}

// Turn the row into the next one.
INLINE void next_row(PassageShared& shared, const Row& row) {
    Walk walk = {0, 0};
    if (is_last_warp()) walk = prepare_walk(shared, row);
    sweep(shared, row);
    barrier();
    if (is_last_warp()) finish_row(shared, row, walk_to_peak(shared, row, walk));
    barrier();
}

// Two blocks of the largest size hold a thread to 64 registers. That suffices for a uniform chain in shared
// memory, on cards that keep what a whole warp agrees on in registers of its own.
#if __CUDA_ARCH__ >= 750
constexpr int RESIDENT_BLOCKS = SWITCH(IN_SHARED, false) && !SWITCH(UNEVEN, true) ? 2 : 1;
#else
constexpr int RESIDENT_BLOCKS = 1;
#endif

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, RESIDENT_BLOCKS)
    passage(i64* memory, i64* table, i64 budget) {
    __shared__ PassageShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64* T = SWITCH(IN_SHARED, !mine.scratch) ? dynamic_shared() : memory + mine.scratch;
    const Row row = {T, (int)plan[PLAN_SIZE], (int)plan[PLAN_SPAN] / 4};
    copy_together(shared.plan, plan, PLAN_TICKS);
    expand_key(shared.keys, plan + PLAN_KEY0);
    copy_together(T, memory + mine.state + HEADER_WORDS, 4 * row.plane);
    if (plan[PLAN_ROOM_SUMS]) fill_together(T + plan[PLAN_ROOM_SUMS], 0LL, 4 * row.plane);
    barrier();
    if (thread() == 0) {
        shared.state_at = memory + mine.state, shared.plan_at = plan;
        shared.is_spent = false;
        load_header(shared, row, (int)sooner(budget, MOST_WORK));
    }
    barrier();
    if (is_last_warp()) draw_ahead(shared, row, shared.header.step);
    barrier();

    bool finished = false;
    while (true) {
        if (shared.is_due) {
            if (shared.is_spent) break;
            finished = observe(shared, row);
            if (finished) break;
        }
        add_to_open_block(shared, row);
        next_row(shared, row);
    }
    hand_in_sums(shared, row);
    save_row(shared, row, shared.state(), finished);
    if (thread() == 0) mine.finished = finished;
}
