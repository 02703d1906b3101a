// What `passage` reads from its rows. The twin of observers.py.
//
// A row rises to its peak and falls, so at any time the bonds that its pair has yet to cross form an
// interval [a, b]. The 2 is then on site a, and the 0 on site b + 1.
//
// Most rows pass no observation time. One thread finds that out, and only the averages then see the row.

constexpr int FIXED_WORK = 100;  // what a row or a search costs, in hops

INLINE bool has_target(const i64* plan) { return SWITCH(TARGET, plan[PLAN_DIRECTION] != 0); }
INLINE bool reads_shock(const i64* plan) { return SWITCH(SHOCK, plan[PLAN_SHOCK_AT] != 0); }
INLINE bool reads_tau(const i64* plan) { return SWITCH(TAU, plan[PLAN_TAU_AT] != 0); }
INLINE bool reads_crossings(const i64* plan) { return SWITCH(CROSSINGS, plan[PLAN_CROSSINGS_AT] != 0); }
INLINE bool reads_density(const i64* plan) { return SWITCH(DENSITY, plan[PLAN_DENSITY_AT] != 0); }
INLINE bool reads_histograms(const i64* plan) { return SWITCH(HISTOGRAMS, plan[PLAN_POSITIONS_AT] != 0); }
INLINE bool takes_samples(const i64* plan) { return SWITCH(SAMPLES, plan[PLAN_SAMPLES] != 0); }

struct Interval {
    int a, b;
};

INLINE Interval uncrossed(const Row& row, int peak, i64 time) {
    Interval open = {peak, peak};
#pragma unroll 1
    for (int stride = 1 << (31 - __clz(row.L)); stride; stride >>= 1) {
        const int left = max(open.a - stride, 0), right = min(open.b + stride, row.L - 1);
        if (row[left] > time) open.a = left;
        if (row[right] > time) open.b = right;
    }
    return open;
}

// With the near end of the interval at the peak, the far end would have to be at the bond `needed`.
INLINE bool may_hit(const i64* plan, const Row& row, int peak, i64 since) {
    const int needed = (int)plan[PLAN_TARGET] - peak - 1;
    return (int)plan[PLAN_DIRECTION] * (needed - peak) <= 0 || row.time_at(needed) > since;
}

// The first tick at which this pair is the shock, and at the target or beyond it. Otherwise -1.
INLINE i64 first_hit(const i64* plan, const Row& row, const Header& header) {
    const int target = (int)plan[PLAN_TARGET], direction = (int)plan[PLAN_DIRECTION];
    if (!may_hit(plan, row, header.peak, header.since)) return -1;
    Interval open = {header.peak, header.peak};
    i64 hit = -1;
#pragma unroll 1
    for (i64 until = header.until; until > header.since;) {
        const i64 left = row.time_at(open.a - 1), right = row.time_at(open.b + 1);
        const i64 began = later(left, right);
        if (began < until && direction * (open.a + open.b + 1 - target) >= 0)
            hit = later(began, header.since);
        open = {open.a - (left > right), open.b + (left <= right)};
        until = began;
    }
    return hit;
}

INLINE Histograms histograms_of(const PassageShared& shared, int time_block) {
    const i64 *plan = shared.plan, L = plan[PLAN_SIZE];
    return {shared.state() + plan[PLAN_POSITIONS_AT] + time_block * 2 * L,
            shared.state() + plan[PLAN_GAPS_AT] + time_block * (L + 1)};
}

// For one warp. The pair holds [a, b] from the later of T[a - 1] and T[b + 1] to the sooner of T[a] and T[b],
// if at all. Each lane tries one interval of a tile, and the tiles follow the pair back in time from the
// peak.
INLINE void count_shock(Histograms histograms, const Row& row, int peak, i64 begin, i64 end) {
    constexpr int WIDTH = 8, HEIGHT = WARP / WIDTH;
    const int across = lane() % WIDTH, down = lane() / WIDTH;
    Interval corner = {peak, peak};
    bool goes_on;
#pragma unroll 1
    do {
        // The lower half of the warp fetches the times to the left, and the upper half those to the right.
        const i64 time =
            sooner(row.time_at(lane() < HALF ? corner.a - lane() : corner.b + lane() - HALF), end);
        const i64 left = from_lane(time, across + 1), right = from_lane(time, HALF + down + 1);
        const i64 began = later(left, right),
                  until = sooner(from_lane(time, across), from_lane(time, HALF + down));
        const i64 ticks = until - later(began, begin);
        const u32 a = corner.a - across, b = corner.b + down;
        if (ticks > 0) {
            add_to(in_global(histograms.positions) + (a + b + 1), ticks);
            add_to(in_global(histograms.gaps) + (b + 1 - a), ticks);
        }
        // The last lane has the far corner of the tile.
        goes_on = lanes_where(began > begin) >> (WARP - 1);
        const bool goes_left = lanes_where(left > right) >> (WARP - 1);
        corner = {corner.a - goes_left * WIDTH, corner.b + !goes_left * HEIGHT};
    } while (goes_on);
}

INLINE i64* sums_in_state(const PassageShared& shared, const Row& row, int time_block) {
    return shared.state() + shared.plan[PLAN_DENSITY_AT] + (i64)time_block * 4 * row.plane;
}

INLINE u64* sums_beside(const PassageShared& shared, const Row& row) {
    return (u64*)row.T + (int)shared.plan[PLAN_ROOM_SUMS];
}

// Add a row that may reach beyond the time block. The sums wrap around, but their differences stay exact.
INLINE void average(const PassageShared& shared, const Row& row, int time_block, i64 earliest) {
    const i64* ticks = shared.whole_plan() + PLAN_TICKS;
    const i64 begin = ticks[time_block], end = ticks[time_block + 1];
    u64* sums = (u64*)sums_in_state(shared, row, time_block);
#pragma unroll 1
    for (int slot = thread(); slot < 4 * row.plane; slot += threads()) {
        // The slots beyond the last bond hold time 0, which a row that lies inside adds as it is.
        const bool inside = begin < earliest && shared.header.until <= end;
        sums[slot] += inside ? row.T[slot] : sooner(later(row.T[slot], begin), end);
    }
    if (!is_last_warp()) return;
    // The bonds that are uncrossed at the beginning, less those at the end. A lane counts each.
    const i64 edge = lane() ? end : begin;
    int bonds = edge < earliest ? row.L : 0;
    if (lane() < 2 && earliest <= edge && edge < shared.header.until) {
        const Interval open = uncrossed(row, shared.header.peak, edge);
        bonds = open.b + 1 - open.a;
    }
    if (lane() < 2) add_to(shared.state() + shared.plan[PLAN_HOPS_AT] + time_block, lane() ? -bonds : bonds);
}

// Move the sums of the rows before this one into the state.
INLINE void hand_in_sums(const PassageShared& shared, const Row& row) {
    if (!reads_density(shared.plan) || !shared.progress.is_summed) return;
    const int time_block = shared.progress.reached - 1;
    u64 *sums = (u64*)sums_in_state(shared, row, time_block), *beside = sums_beside(shared, row);
#pragma unroll 1
    for (int slot = thread(); slot < 4 * row.plane; slot += threads()) {
        sums[slot] += beside[slot];
        beside[slot] = 0;
    }
    const i64 rows = shared.header.step - shared.progress.first_summed;
    if (thread() == 0) add_to(shared.state() + shared.plan[PLAN_HOPS_AT] + time_block, rows * row.L);
}

struct alignas(VECTOR_ALIGNMENT) TwoSlots {
    u64 one, other;
};

// What every row adds to the time block in which its peak lies.
INLINE void add_to_open_block(const PassageShared& shared, const Row& row) {
    const Progress& progress = shared.progress;
    if (reads_density(shared.plan) && progress.is_summed) {
        TwoSlots* sums = (TwoSlots*)sums_beside(shared, row);
#pragma unroll 1
        for (int index = thread(); index < 2 * row.plane; index += threads()) {
            const TwoSlots times = ((const TwoSlots*)row.T)[index], before = sums[index];
            sums[index] = {before.one + times.one, before.other + times.other};
        }
    }
    // A pair is the shock from `since` on, even while both still wait in the reservoirs.
    if (reads_histograms(shared.plan) && is_last_warp() && progress.opened) {
        const i64 begin = later(shared.header.since, progress.opened);
        count_shock(progress.histograms, row, shared.header.peak, begin, NEVER);
    }
}

INLINE void save_row(const PassageShared& shared, const Row& row, i64* state, bool finished) {
    copy_together(state + HEADER_WORDS, row.T, 4 * row.plane);
    if (thread() != 0) return;
    state[STATE_FINISHED] = finished;
    state[STATE_REPLICA] = shared.replica;
    state[STATE_STEP] = shared.header.step;
    state[STATE_REACHED] = shared.progress.reached;
    state[STATE_CLOSED] = shared.progress.closed;
    state[STATE_FIRST] = shared.header.first;
    state[STATE_LAST] = shared.header.last;
    state[STATE_PEAK] = shared.header.peak;
    state[STATE_SINCE] = shared.header.since;
}

// At the times that this pair is the first not to have crossed a bond, all the rows before it have.
// Return whether every time has been reached at every watched bond.
INLINE bool count_crossings(const PassageShared& shared, const Row& row) {
    const i64 *plan = shared.plan, *ticks = shared.whole_plan() + PLAN_TICKS;
    const int count = (int)plan[PLAN_WATCHED_COUNT], times = (int)plan[PLAN_TIMES];
    bool waiting = false;
#pragma unroll 1
    for (int index = thread(); index < count; index += threads()) {
        const i64 crossed = row[(int)shared.whole_plan()[plan[PLAN_WATCHED] + index]];
        i64& cursor = shared.state()[plan[PLAN_CURSORS_AT] + index];
#pragma unroll 1
        for (; cursor < times && ticks[cursor] < crossed; cursor++)
            shared.state()[plan[PLAN_CROSSINGS_AT] + cursor * count + index] = shared.header.step - 1;
        waiting |= cursor < times;
    }
    return !barrier_any(waiting);
}

// Put this pair into the snapshots from `begin` up to `end`. They hold each occupation ^ `code`.
INLINE void mark_walkers(const PassageShared& shared, const Row& row, const i64* ticks, i64* lattices,
                         int begin, int end, int code) {
#pragma unroll 1
    for (int sample = begin + thread(); sample < end; sample += threads()) {
        u8* tau = (u8*)(lattices + (i64)sample * (row.L / 8 + 1));
        const Interval open = uncrossed(row, shared.header.peak, ticks[sample]);
        tau[open.a] = 2 ^ code;
        tau[open.b + 1] = code;
    }
}

// Return how many samples this pair lives through.
INLINE int take_samples(const PassageShared& shared, const Row& row, i64 earliest) {
    i64* state = shared.state();
    const i64* samples = state + shared.plan[PLAN_SAMPLES_AT];
    int begun = (int)state[STATE_SAMPLES_BEGUN], done = (int)state[STATE_SAMPLES_DONE];
#pragma unroll 1
    while (samples[begun] < shared.header.until) begun++;
#pragma unroll 1
    while (samples[done] < earliest) done++;
    mark_walkers(shared, row, samples, state + shared.plan[PLAN_SEEN_AT], done, begun, 1);
    barrier();  // every thread has read the two counts
    if (thread() == 0) state[STATE_SAMPLES_BEGUN] = begun, state[STATE_SAMPLES_DONE] = done;
    return begun - done;
}

// For one thread. Note how far the observers have come, and which rows can pass them by.
INLINE void note_progress(PassageShared& shared, int reached, int closed, bool is_summed) {
    const i64 *plan = shared.plan, *ticks = shared.whole_plan() + PLAN_TICKS;
    const int times = (int)plan[PLAN_TIMES];
    const bool is_open = reached > 0 && reached < times;
    const bool needs_every_row = reached == times || reads_crossings(plan) || takes_samples(plan) ||
                                 (reads_tau(plan) && closed < reached) ||
                                 (reads_density(plan) && is_open && !is_summed);
    Progress& progress = shared.progress;
    progress.peak_due = needs_every_row ? 0 : ticks[reached];
    progress.ends_due = needs_every_row ? 0 : ticks[closed];
    progress.opened = is_open ? ticks[reached - 1] : 0;
    if (reads_histograms(plan) && is_open) progress.histograms = histograms_of(shared, reached - 1);
    if (!progress.is_summed || reached > progress.reached) progress.first_summed = shared.header.step;
    progress.reached = reached, progress.closed = closed;
    progress.is_summed = is_summed;
}

// For one thread. Whether `observe` has anything to do with a new row.
INLINE bool is_due(const PassageShared& shared, const Row& row, int peak, i64 since, i64 until) {
    if (has_target(shared.plan))
        return until > shared.plan[PLAN_HORIZON] || may_hit(shared.plan, row, peak, since);
    return until > shared.progress.peak_due || row.earliest() > shared.progress.ends_due;
}

// Show the row to every observer but `add_to_open_block`. Return whether it is the last.
INLINE bool observe(PassageShared& shared, const Row& row) {
    const i64 *plan = shared.plan, *ticks = shared.whole_plan() + PLAN_TICKS;
    const Header& header = shared.header;
    i64* state = shared.state();
    if (has_target(plan)) {
        const i64 hit = first_hit(plan, row, header);
        if (thread() == 0 && hit >= 0 && hit <= plan[PLAN_HORIZON]) state[STATE_HIT] = hit;
        return hit >= 0 || header.until > plan[PLAN_HORIZON];
    }
    if (plan[PLAN_BOOKMARK_AT] && header.since <= plan[PLAN_HORIZON] && plan[PLAN_HORIZON] < header.until) {
        save_row(shared, row, state + plan[PLAN_BOOKMARK_AT], false);
        if (thread() == 0) state[plan[PLAN_BOOKMARK_AT] + STATE_HIT] = -1;
    }
    if (reads_crossings(plan)) {
        const bool finished = count_crossings(shared, row);
        if (thread() == 0) shared.header.budget -= (int)plan[PLAN_WATCHED_COUNT];
        if (!reads_tau(plan)) return finished;
    }

    const i64 earliest = row.earliest();
    const int times = (int)plan[PLAN_TIMES], before = shared.progress.reached;
    int reached = before, closed = shared.progress.closed;
#pragma unroll 1
    while (reached < times && ticks[reached] < header.until) reached++;
#pragma unroll 1
    while (closed < times && ticks[closed] < earliest) closed++;

    i64 work = (i64)(reached - before) * FIXED_WORK;
    if (reads_shock(plan)) {
#pragma unroll 1
        for (int sample = before + thread(); sample < reached; sample += threads()) {
            const Interval open = uncrossed(row, header.peak, ticks[sample]);
            state[plan[PLAN_SHOCK_AT] + sample] = open.a + open.b + 1;
        }
    }
    if (reads_tau(plan)) {
        mark_walkers(shared, row, ticks, state + plan[PLAN_TAU_AT], closed, reached, 0);
        work += (i64)(reached - closed) * FIXED_WORK;
    }
    const bool is_summed = plan[PLAN_ROOM_SUMS] && closed == reached && reached > 0 && reached < times;
    if (reached > before) hand_in_sums(shared, row);
    if (reads_density(plan) && !is_summed) {
#pragma unroll 1
        for (int time_block = max(closed - 1, 0); time_block < min(reached, times - 1); time_block++) {
            average(shared, row, time_block, earliest);
            work += row.plane;
        }
    }
    if (reads_histograms(plan) && is_last_warp()) {
#pragma unroll 1
        for (int time_block = max(before - 1, 0); time_block < reached - 1; time_block++) {
            const i64 begin = later(header.since, ticks[time_block]);
            count_shock(histograms_of(shared, time_block), row, header.peak, begin, ticks[time_block + 1]);
        }
    }
    if (takes_samples(plan)) work += (i64)take_samples(shared, row, earliest) * FIXED_WORK;

    barrier();  // every thread has read the progress
    if (thread() == 0) {
        note_progress(shared, reached, closed, is_summed);
        shared.header.budget = (int)later(header.budget - work, 0);
    }
    barrier();
    return (reads_tau(plan) || reads_density(plan) ? earliest : header.until) > plan[PLAN_HORIZON];
}
