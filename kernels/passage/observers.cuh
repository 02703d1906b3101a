// What `passage` reads from its rows. The twin of observers.py.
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

INLINE i64 first_hit(const i64* plan, const Row& row, const i64* T, i64 since, i64 until) {
    const int target = (int)plan[PLAN_TARGET], direction = (int)plan[PLAN_DIRECTION];
    const int needed = target - row.peak - 1;
    if (direction * (needed - row.peak) > 0 && row.time_at(T, needed) <= since) return -1;
    Interval open = {row.peak, row.peak};
    i64 hit = -1;
#pragma unroll 1
    while (until > since) {
        const bool there = direction * (open.a + open.b + 1 - target) >= 0;
        const i64 began = step_back(row, T, open);
        if (began < until && there) hit = later(began, since);
        until = began;
    }
    return hit;
}

INLINE void count_shock(const i64* plan, i64* state, const Row& row, const i64* T, int window, i64 begin,
                        i64 end) {
    i64* positions = state + plan[PLAN_POSITIONS_AT] + (i64)window * 2 * row.L;
    i64* gaps = state + plan[PLAN_GAPS_AT] + (i64)window * (row.L + 1);
    Interval open = {row.peak, row.peak};
#pragma unroll 1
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
#pragma unroll 1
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

INLINE void save_row(const PassageShared& shared, i64* state, const Row& row, const Observed& seen,
                     const i64* T) {
    copy_together(state + HEADER_WORDS, T, 4 * row.plane);
    if (thread() != 0) return;
    state[STATE_FINISHED] = seen.finished;
    state[STATE_REPLICA] = shared.replica;
    state[STATE_STEP] = shared.header[row.parity].step;
    state[STATE_REACHED] = seen.reached;
    state[STATE_CLOSED] = seen.closed;
    state[STATE_FIRST] = row.first;
    state[STATE_LAST] = row.last;
    state[STATE_PEAK] = row.peak;
    state[STATE_SINCE] = shared.header[row.parity].since;
}

// At the times that this pair is the first not to have crossed a bond, all the rows before it have.
// Return whether every time has been reached at every watched bond.
INLINE bool count_crossings(const i64* plan, const i64* ticks, i64* state, const Row& row, const i64* T,
                            i64 step) {
    const int count = (int)plan[PLAN_WATCHED_COUNT], times = (int)plan[PLAN_TIMES];
    bool waiting = false;
#pragma unroll 1
    for (int index = thread(); index < count; index += threads()) {
        const i64 crossed = T[row.slot((int)ticks[plan[PLAN_WATCHED] - PLAN_TICKS + index])];
        i64& cursor = state[plan[PLAN_CURSORS_AT] + index];
#pragma unroll 1
        for (; cursor < times && ticks[cursor] < crossed; cursor++)
            state[plan[PLAN_CROSSINGS_AT] + cursor * count + index] = step - 1;
        waiting |= cursor < times;
    }
    return !barrier_any(waiting);
}

// Put this pair into the samples that it lives through. Return the work done.
INLINE int take_samples(const PassageShared& shared, const Row& row, const i64* T, i64 earliest, i64 until) {
    const i64* plan = shared.plan;
    i64* state = shared.state;
    const i64* samples = state + plan[PLAN_SAMPLES_AT];
    int begun = (int)state[STATE_SAMPLES_BEGUN], done = (int)state[STATE_SAMPLES_DONE];
#pragma unroll 1
    while (samples[begun] < until) begun++;
#pragma unroll 1
    while (samples[done] < earliest) done++;
#pragma unroll 1
    for (int sample = done + thread(); sample < begun; sample += threads()) {
        u8* tau = (u8*)(state + plan[PLAN_SEEN_AT] + (i64)sample * (row.L / 8 + 1));
        const Interval open = uncrossed(row, T, samples[sample]);
        tau[open.a] = 2 ^ 1;
        tau[open.b + 1] = 0 ^ 1;
    }
    barrier();  // every thread has read the two counts
    if (thread() == 0) state[STATE_SAMPLES_BEGUN] = begun, state[STATE_SAMPLES_DONE] = done;
    return min(begun - done, 1 << 20) * FIXED_WORK;
}

// Show the row to every observer, and decide whether it is the last. Return the work done.
INLINE i64 observe(const PassageShared& shared, const Row& row, const i64* T, Observed& seen) {
    const i64 *plan = shared.plan, *ticks = shared.ticks, since = shared.header[row.parity].since;
    i64* state = shared.state;
    const i64 until = T[row.slot(row.peak)], horizon = plan[PLAN_HORIZON];
    if (plan[PLAN_DIRECTION]) {
        const i64 hit = first_hit(plan, row, T, since, until);
        if (thread() == 0 && hit >= 0 && hit <= horizon) state[STATE_HIT] = hit;
        seen.finished = hit >= 0 || until > horizon;
        return 0;
    }
    if (plan[PLAN_BOOKMARK_AT] && since <= horizon && horizon < until) {
        save_row(shared, state + plan[PLAN_BOOKMARK_AT], row, seen, T);
        if (thread() == 0) state[plan[PLAN_BOOKMARK_AT] + STATE_HIT] = -1;
    }
    if (plan[PLAN_CROSSINGS_AT]) {
        seen.finished = count_crossings(plan, ticks, state, row, T, shared.header[row.parity].step);
        if (!plan[PLAN_TAU_AT]) return plan[PLAN_WATCHED_COUNT];
    }

    const i64 earliest = sooner(T[0], T[row.slot(row.L - 1)]);
    const int times = (int)plan[PLAN_TIMES], before = seen.reached;
#pragma unroll 1
    while (seen.reached < times && ticks[seen.reached] < until) seen.reached++;
#pragma unroll 1
    while (seen.closed < times && ticks[seen.closed] < earliest) seen.closed++;

    i64 work = (i64)(seen.reached - before) * FIXED_WORK;
    if (plan[PLAN_SHOCK_AT]) {
#pragma unroll 1
        for (int sample = before + thread(); sample < seen.reached; sample += threads()) {
            const Interval open = uncrossed(row, T, ticks[sample]);
            state[plan[PLAN_SHOCK_AT] + sample] = open.a + open.b + 1;
        }
    }
    if (plan[PLAN_TAU_AT]) {
#pragma unroll 1
        for (int sample = seen.closed + thread(); sample < seen.reached; sample += threads()) {
            u8* tau = (u8*)(state + plan[PLAN_TAU_AT] + (i64)sample * (row.L / 8 + 1));
            const Interval open = uncrossed(row, T, ticks[sample]);
            tau[open.a] = 2;
            tau[open.b + 1] = 0;
        }
        work += (i64)(seen.reached - seen.closed) * FIXED_WORK;
    }
    if (plan[PLAN_DENSITY_AT]) {
#pragma unroll 1
        for (int window = max(seen.closed - 1, 0); window < min(seen.reached, times - 1); window++) {
            average(plan, state, row, T, window, ticks, earliest);
            work += row.plane;
        }
    }
    if (plan[PLAN_POSITIONS_AT] && thread() == 0) {
        // A pair is the shock from `since` on, even while both still wait in the reservoirs.
#pragma unroll 1
        for (int window = max(before - 1, 0); window < min(seen.reached, times - 1); window++) {
            count_shock(plan, state, row, T, window, later(since, ticks[window]), ticks[window + 1]);
        }
    }
    if (plan[PLAN_SAMPLES]) work += take_samples(shared, row, T, earliest, until);
    seen.finished = (plan[PLAN_TAU_AT] || plan[PLAN_DENSITY_AT] ? earliest : until) > horizon;
    return work;
}
