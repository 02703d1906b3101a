// One row of the passage recursion: when a 2 and its 0 cross each bond. The twin of row.py and sweep.py.
//
// The low threads follow the 2 up to the pivot and the others follow the 0 down to it, all in one scan.
// Each owns an odd number of consecutive Philox blocks, so a warp's slots fall in different banks.

constexpr int USUAL_EXTRAS = 16;  // a longer walk draws more as it goes

struct PassageShared {
    Keys keys;
    i64 plan[PLAN_TICKS];
    Stretch by_warp[MAX_BLOCK_SIZE / WARP];
    float extras[2][USUAL_EXTRAS];  // of this row and the next
    int peak;
};

// The header of the state. Every thread keeps its own copy, and all agree.
struct Row {
    i64 step, since;
    u32 replica;
    int first, last, peak;
    int L, plane;

    INLINE int slot(int bond) const { return (bond & 3) * plane + (bond >> 2); }
    INLINE i64 time_at(const i64* T, int bond) const { return (u32)bond < (u32)L ? T[slot(bond)] : ORIGIN; }
};

INLINE Words row_words(const Keys& keys, u32 replica, i64 step, int group) {
    const Words counter = {(u32)group, (u32)step, PURPOSE_ROW << PURPOSE_SHIFT | (u32)(step >> 32), replica};
    return philox(counter, keys);
}

INLINE float draw_extra(const Keys& keys, const Row& row, i64 step, int extra) {
    return log2_uniform(row_words(keys, row.replica, step, (row.L + 3) / 4 + extra / 4).at(extra));
}

// The last warp draws a row's extras ahead, while the first is busy with the walk.
INLINE void draw_extras(PassageShared& shared, const Row& row, i64 step) {
    const int extra = threads() - 1 - thread();
    if (extra < USUAL_EXTRAS) shared.extras[step & 1][extra] = draw_extra(shared.keys, row, step, extra);
}

INLINE float scale_of(const i64* plan, int move) { return __int_as_float((int)plan[PLAN_SCALES + move]); }
INLINE u32 whole_ticks(float log, float scale) { return __float2int_rz(__fmaf_rn(log, scale, 1.0f)); }

// The 2 crosses with step +1, and the 0 with step -1.
INLINE i64 crosses(const i64* plan, const Row& row, const i64* P, int step, int bond, i64 arrives,
                   float log) {
    const int move = (step > 0 ? TWO_HOPS : HOLE_HOPS) + step * ((bond == row.L - 1) - (bond == 0));
    const int shift = (int)plan[PLAN_SHIFTS + move];
    const i64 ticks = whole_ticks(log, scale_of(plan, move));
    if (ticks >> (NEVER_BITS - shift)) return NEVER;
    return sooner(later(arrives, row.time_at(P, bond + step)) + (ticks << shift), NEVER);
}

INLINE void next_walkers(Row& row, const u8* start) {
    while (row.first > 0 && start[--row.first] != 2) {
    }
    while (row.last < row.L - 1 && start[++row.last + 1] != 0) {
    }
}

INLINE int pivot_of(const i64* plan, const Row& row) {
    if (plan[PLAN_SHIFTS + TWO_HOPS] == NEVER_BITS) return row.first;
    if (plan[PLAN_SHIFTS + HOLE_HOPS] == NEVER_BITS) return row.last;
    return min(max(row.peak, row.first), row.last);
}

// Fill T on both sides of the pivot.
INLINE void sweep(PassageShared& shared, const Row& row, i64* T, const i64* P, int pivot, int run) {
    const i64* plan = shared.plan;
    const int low = max(row.first, min(pivot, 1)), high = min(row.last, max(pivot, row.L - 2));
    const int twos = low < pivot ? ((pivot - 1) / 4 - low / 4) / run + 1 : 1;
    const int step = thread() < twos ? 1 : -1, rank = step > 0 ? thread() : thread() - twos;
    const int begin = step > 0 ? low : high, length = step * (pivot - begin);

    Stretch mine = {0, ORIGIN};
    if (rank == 0) {
        // A total this low makes the scan forget the 2 where the 0 begins.
        const int entry = step > 0 ? 0 : row.L - 1;
        mine = {step > 0 ? 0 : -2 * NEVER, P[row.slot(entry)]};
        if (begin != (step > 0 ? row.first : row.last)) {
            const float log = shared.extras[row.step & 1][step > 0 ? EXTRA_TWO_ENTERS : EXTRA_HOLE_ENTERS];
            T[row.slot(entry)] = mine.earliest = crosses(plan, row, P, step, entry, mine.earliest, log);
        }
    }
    const i64 ready = mine.earliest;

    // Count bonds from `begin` in the walker's direction: the sweep covers 0 up to `length`.
    const int move = step > 0 ? TWO_HOPS : HOLE_HOPS;
    const u32 factor = (u32)(1LL << plan[PLAN_SHIFTS + move]);
    const float scale = scale_of(plan, move);
    const int first_group = begin / 4 + step * rank * run, first_bond = 4 * first_group + (step > 0 ? 0 : 3);
    const int from = step * (first_bond - begin), until = min(from + 4 * run, length);
    const int along = step * row.plane;

    // The first pass draws the waits, and leaves them in T. A bond outside the sweep takes no time, and
    // cannot block either: behind a walker, the row before is never later than `ready`.
    i64* times = T + row.slot(first_bond);
    const i64* before = P + row.slot(first_bond);
#pragma unroll 1
    for (int count = from, group = first_group; count < until;
         count += 4, group += step, times += step, before += step) {
        const Words drawn = row_words(shared.keys, row.replica, row.step, group);
        const Words words = step > 0 ? drawn : Words{drawn.w3, drawn.w2, drawn.w1, drawn.w0};
#pragma unroll
        for (int j = 0; j < 4; j++) {
            const bool inside = (u32)(count + j) < (u32)length;
            const u32 wait = whole_ticks(log2_uniform(words.at(j)), scale), kept = inside ? factor : 0;
            const i64 free = before[j < 3 ? (j + 1) * along : step];
            if (inside) *(u32*)(times + j * along) = wait;
            mine.total = multiply_add(wait, kept, mine.total);
            mine.earliest = multiply_add(wait, kept, later(free, mine.earliest));
        }
    }
    i64 time = scan_arrival(mine, shared.by_warp);
    if (rank == 0) time = ready;

    times = T + row.slot(first_bond);
    before = P + row.slot(first_bond);
#pragma unroll 1
    for (int count = from; count < until; count += 4, times += step, before += step) {
#pragma unroll
        for (int j = 0; j < 4; j++) {
            const bool inside = (u32)(count + j) < (u32)length;
            const i64 free = before[j < 3 ? (j + 1) * along : step];
            const u32 wait = inside ? *(u32*)(times + j * along) : 0;
            time = multiply_add(wait, factor, later(free, time));
            if (inside) times[j * along] = time;
        }
    }
}

// Whichever crosses the pivot first walks on, until it meets a bond that the other crossed sooner.
INLINE int walk(const PassageShared& shared, const Row& row, i64* T, const i64* P, int pivot) {
    const i64* plan = shared.plan;
    const float* extras = shared.extras[row.step & 1];
    i64 two = pivot > row.first ? T[row.slot(pivot - 1)] : P[0];
    i64 hole = pivot < row.last ? T[row.slot(pivot + 1)] : P[row.slot(row.L - 1)];
    two = crosses(plan, row, P, 1, pivot, two, extras[EXTRA_TWO_PIVOT]);
    hole = crosses(plan, row, P, -1, pivot, hole, extras[EXTRA_HOLE_PIVOT]);

    const int step = two < hole ? 1 : -1, end = two < hole ? row.last : row.first;
    int bond = pivot;
    i64 time = T[row.slot(bond)] = sooner(two, hole);
#pragma unroll 1
    for (int extra = EXTRA_WALK; bond != end; extra++) {
        const float log =
            extra < USUAL_EXTRAS ? extras[extra] : draw_extra(shared.keys, row, row.step, extra);
        const i64 rival = T[row.slot(bond + step)],
                  onward = crosses(plan, row, P, step, bond + step, time, log);
        if (onward >= rival) return rival > time ? bond + step : bond;
        bond += step;
        T[row.slot(bond)] = time = onward;
    }
    return bond;
}

// Fill T from the row before, P, and move the header on. It takes three barriers.
INLINE void next_row(PassageShared& shared, Row& row, const u8* start, i64* T, const i64* P, int run) {
    next_walkers(row, start);
    const int pivot = pivot_of(shared.plan, row);
    row.since = P[row.slot(row.peak)];
    sweep(shared, row, T, P, pivot, run);
    barrier();
    if (thread() == 0) shared.peak = walk(shared, row, T, P, pivot);
    draw_extras(shared, row, row.step + 1);
    barrier();
    row.peak = shared.peak;
    row.step++;
}
