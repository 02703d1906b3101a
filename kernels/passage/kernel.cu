// The `passage` kernel, one lattice to a block. The twin of kernel.py.

constexpr int MOST_WORK = 1 << 30;

// Return whether the replica is finished. Each case is compiled by itself, which keeps the registers few.
template <bool IN_SHARED, bool UNEVEN>
INLINE bool advance_rows(PassageShared& shared) {
    Row row = {0, (int)shared.state[STATE_FIRST], (int)shared.state[STATE_LAST],
               (int)shared.state[STATE_PEAK]};
    while (true) {
        // Read again for each row. Otherwise all that follows from them is kept in registers throughout.
        row.L = (int)shared.plan[PLAN_SIZE], row.plane = (int)shared.plan[PLAN_SPAN] / 4;
        row.uneven = UNEVEN, row.table = shared.table;
        i64* T = IN_SHARED ? dynamic_shared() : shared.row;
        const Header& now = shared.header[row.parity];
        Observed seen = {now.reached, now.closed, false};
        const int work =
            now.budget > 0 ? (int)sooner(observe(shared, row, T, seen), MOST_WORK) + FIXED_WORK : 0;
        if (!work || seen.finished) {
            barrier();  // every thread has read the state
            save_row(shared, shared.state, row, seen, T);
            return seen.finished;
        }
        if (thread() == 0) {
            shared.header[1 - row.parity] = {now.step + 1, T[row.slot(row.peak)], seen.reached, seen.closed,
                                             now.budget - work};
        }
        next_row(shared, row, T, (float*)(T + 4 * row.plane), shared.run);
    }
}

// Two blocks of the largest size must fit a multiprocessor, which holds a thread to 64 registers.
extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, 2) passage(i64* memory, i64* table, i64 budget) {
    __shared__ PassageShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64 *state = memory + mine.state, *T = mine.scratch ? memory + mine.scratch : dynamic_shared();
    copy_together(shared.plan, plan, PLAN_TICKS);
    expand_key(shared.keys, plan + PLAN_KEY0);
    copy_together(T, state + HEADER_WORDS, (int)plan[PLAN_SPAN]);
    if (thread() == 0) {
        shared.state = state, shared.row = T, shared.ticks = plan + PLAN_TICKS;
        shared.table = plan[PLAN_TABLE] ? plan + plan[PLAN_TABLE] : nullptr;
        shared.replica = (u32)state[STATE_REPLICA];
        shared.header[0] = {state[STATE_STEP], state[STATE_SINCE], (int)state[STATE_REACHED],
                            (int)state[STATE_CLOSED], (int)sooner(budget, MOST_WORK)};
        shared.groups = ((int)plan[PLAN_SIZE] + 3) / 4;
        // A long run is odd, so that a warp's slots fall in different banks.
        const int least = ((int)plan[PLAN_SIZE] - 1) / (4 * threads()) + 1;
        shared.run = least > 2 ? least | 1 : least;
    }
    barrier();
    const bool finished = shared.table   ? advance_rows<false, true>(shared)
                          : mine.scratch ? advance_rows<false, false>(shared)
                                         : advance_rows<true, false>(shared);
    if (thread() == 0) mine.finished = finished;
}
