// The `passage` kernel: rows and their observers, one lattice to a block. The twin of kernel.py.
//
// A row rises to its peak and falls, so at any time the bonds that its pair has yet to cross form an
// interval [a, b]. The 2 is then on site a, and the 0 on site b + 1.

constexpr int FIXED_WORK = 100;  // what a row or a search costs, in hops

struct Interval {
    int a, b;
};

struct Observed {
    int reached, closed;
    bool finished;
};

INLINE Interval uncrossed(const Row& row, const i64* T, i64 time) {
    Interval open = {row.peak, row.peak};
#pragma unroll 1
    for (int stride = 1 << (31 - __clz(row.L)); stride; stride >>= 1) {
        const int left = max(open.a - stride, 0), right = min(open.b + stride, row.L - 1);
        if (T[row.slot(left)] > time) open.a = left;
        if (T[row.slot(right)] > time) open.b = right;
    }
    return open;
}

// Turn the interval into the one before it, and return when it changed.
INLINE i64 step_back(const Row& row, const i64* T, Interval& open) {
    const i64 left = row.time_at(T, open.a - 1), right = row.time_at(T, open.b + 1);
    open = {open.a - (left > right), open.b + (left <= right)};
    return later(left, right);
}

INLINE i64 first_hit(const i64* plan, const Row& row, const i64* T, i64 until) {
    const int target = (int)plan[PLAN_TARGET], direction = (int)plan[PLAN_DIRECTION];
    const int needed = target - row.peak - 1;
    if (direction * (needed - row.peak) > 0 && row.time_at(T, needed) <= row.since) return -1;
    Interval open = {row.peak, row.peak};
    i64 hit = -1;
    while (until > row.since) {
        const bool there = direction * (open.a + open.b + 1 - target) >= 0;
        const i64 began = step_back(row, T, open);
        if (began < until && there) hit = later(began, row.since);
        until = began;
    }
    return hit;
}

INLINE void count_shock(const i64* plan, i64* state, const Row& row, const i64* T, int window, i64 begin,
                        i64 end) {
    i64* positions = state + plan[PLAN_POSITIONS_AT] + (i64)window * 2 * row.L;
    i64* gaps = state + plan[PLAN_GAPS_AT] + (i64)window * (row.L + 1);
    Interval open = {row.peak, row.peak};
    for (i64 until = T[row.slot(row.peak)]; until > begin;) {
        const Interval held = open;
        const i64 began = step_back(row, T, open), ticks = later(sooner(until, end) - later(began, begin), 0);
        // Atomic only so that the thread need not wait for global memory.
        add_to(positions + held.a + held.b + 1, ticks);
        add_to(gaps + held.b + 1 - held.a, ticks);
        until = began;
    }
}

INLINE void average(const i64* plan, i64* state, const Row& row, const i64* T, int window, const i64* ticks,
                    i64 earliest) {
    const i64 begin = ticks[window], end = ticks[window + 1];
    u64* sums = (u64*)state + plan[PLAN_DENSITY_AT] + (i64)window * 4 * row.plane;
    const bool inside = begin < earliest && T[row.slot(row.peak)] <= end;
#pragma unroll 2
    for (int slot = thread(); slot < 4 * row.plane; slot += threads()) {
        sums[slot] += inside ? T[slot] : sooner(later(T[slot], begin), end);
    }
    if (thread() != 0) return;
    int hops = row.L;
    if (begin >= earliest) {
        const Interval open = uncrossed(row, T, begin);
        hops = open.b + 1 - open.a;
    }
    if (T[row.slot(row.peak)] > end) {
        const Interval open = uncrossed(row, T, end);
        hops -= open.b + 1 - open.a;
    }
    add_to(state + plan[PLAN_HOPS_AT] + window, hops);
}

INLINE void save_row(i64* state, const Row& row, const Observed& seen, const i64* T) {
    copy_together(state + HEADER_WORDS, T, 4 * row.plane);
    if (thread() != 0) return;
    state[STATE_FINISHED] = seen.finished;
    state[STATE_REPLICA] = row.replica;
    state[STATE_STEP] = row.step;
    state[STATE_REACHED] = seen.reached;
    state[STATE_CLOSED] = seen.closed;
    state[STATE_FIRST] = row.first;
    state[STATE_LAST] = row.last;
    state[STATE_PEAK] = row.peak;
    state[STATE_SINCE] = row.since;
}

// Show the row to every observer, and decide whether it is the last. Return the work done.
INLINE i64 observe(const i64* plan, const i64* ticks, i64* state, const Row& row, const i64* T,
                   Observed& seen) {
    const i64 until = T[row.slot(row.peak)], horizon = plan[PLAN_HORIZON];
    if (plan[PLAN_DIRECTION]) {
        const i64 hit = first_hit(plan, row, T, until);
        if (thread() == 0 && hit >= 0 && hit <= horizon) state[STATE_HIT] = hit;
        seen.finished = hit >= 0 || until > horizon;
        return 0;
    }
    if (plan[PLAN_BOOKMARK_AT] && row.since <= horizon && horizon < until) {
        save_row(state + plan[PLAN_BOOKMARK_AT], row, seen, T);
        if (thread() == 0) state[plan[PLAN_BOOKMARK_AT] + STATE_HIT] = -1;
    }

    const i64 earliest = sooner(T[0], T[row.slot(row.L - 1)]);
    const int times = (int)plan[PLAN_TIMES], before = seen.reached;
    while (seen.reached < times && ticks[seen.reached] < until) seen.reached++;
    while (seen.closed < times && ticks[seen.closed] < earliest) seen.closed++;

    i64 work = (i64)(seen.reached - before) * FIXED_WORK;
    if (plan[PLAN_SHOCK_AT]) {
        for (int sample = before + thread(); sample < seen.reached; sample += threads()) {
            const Interval open = uncrossed(row, T, ticks[sample]);
            state[plan[PLAN_SHOCK_AT] + sample] = open.a + open.b + 1;
        }
    }
    if (plan[PLAN_TAU_AT]) {
        for (int sample = seen.closed + thread(); sample < seen.reached; sample += threads()) {
            u8* tau = (u8*)(state + plan[PLAN_TAU_AT] + (i64)sample * (row.L / 8 + 1));
            const Interval open = uncrossed(row, T, ticks[sample]);
            tau[open.a] = 2;
            tau[open.b + 1] = 0;
        }
        work += (i64)(seen.reached - seen.closed) * FIXED_WORK;
    }
    if (plan[PLAN_DENSITY_AT]) {
        for (int window = max(seen.closed - 1, 0); window < min(seen.reached, times - 1); window++) {
            average(plan, state, row, T, window, ticks, earliest);
            work += row.plane;
        }
    }
    if (plan[PLAN_POSITIONS_AT] && thread() == 0) {
        // A pair is the shock from `since` on, even while both still wait in the reservoirs.
        for (int window = max(before - 1, 0); window < min(seen.reached, times - 1); window++) {
            count_shock(plan, state, row, T, window, later(row.since, ticks[window]), ticks[window + 1]);
        }
    }
    seen.finished = (plan[PLAN_TAU_AT] || plan[PLAN_DENSITY_AT] ? earliest : until) > horizon;
    return work;
}

// `rows` has room for two. Return whether the replica is finished.
INLINE bool advance_rows(PassageShared& shared, const i64* whole_plan, i64* state, i64* rows, i64 budget) {
    const int span = (int)whole_plan[PLAN_SPAN];
    Row row = {
        state[STATE_STEP],      state[STATE_SINCE],     (u32)state[STATE_REPLICA],  (int)state[STATE_FIRST],
        (int)state[STATE_LAST], (int)state[STATE_PEAK], (int)whole_plan[PLAN_SIZE], span / 4};
    Observed seen = {(int)state[STATE_REACHED], (int)state[STATE_CLOSED], false};
    copy_together(shared.plan, whole_plan, PLAN_TICKS);
    expand_key(shared.keys, whole_plan + PLAN_KEY0);
    // A row is written only between its walkers' first bonds, and must hold time 0 elsewhere.
    copy_together(rows, state + HEADER_WORDS, span);
    copy_together(rows + span, state + HEADER_WORDS, span);
    barrier();
    draw_extras(shared, row, row.step);
    barrier();

    const int run = (row.plane / (threads() - 1) + 1) | 1;
    int newest = 0;
    while (budget > 0) {
        budget -= observe(shared.plan, whole_plan + PLAN_TICKS, state, row, rows + newest, seen);
        if (seen.finished) break;
        newest = span - newest;
        next_row(shared, row, (const u8*)(state + shared.plan[PLAN_LATTICE_AT]), rows + newest,
                 rows + (span - newest), run);
        budget -= row.last - row.first + 1 + FIXED_WORK;
    }
    save_row(state, row, seen, rows + newest);
    return seen.finished;
}

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE) passage(i64* memory, i64* table, i64 budget) {
    __shared__ PassageShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    // Two calls, so that the compiler knows which kind of memory each works in.
    const bool finished =
        mine.scratch
            ? advance_rows(shared, memory + mine.plan, memory + mine.state, memory + mine.scratch, budget)
            : advance_rows(shared, memory + mine.plan, memory + mine.state, dynamic_shared(), budget);
    if (thread() == 0) mine.finished = finished;
}
