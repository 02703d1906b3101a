// One row of the passage recursion: when a 2 and its 0 cross each bond. The twin of row.py and sweep.py.
//
// Each thread owns a run of Philox blocks, of four bonds each, and the new row takes the place of the old.
// The warp that owns the pivot makes the walk as soon as it has swept, so a row takes two barriers.

// The part of a state's header that is read once or twice in a row.
struct Header {
    i64 step, since;
    int reached, closed, budget;
};

struct PassageShared {
    Keys keys;
    i64 plan[PLAN_TICKS];
    Stretch by_warp[MAX_BLOCK_SIZE / WARP];
    i64 sets_out[2];  // when the 2 and the 0 begin their sweeps
    i64 freed[2];     // when the row before lets each cross the pivot
    int peak[2];      // from the first try at the walk, and from the second
    // What follows is seldom read, and would cost registers.
    Header header[2];  // in turns, since the next row begins while this one is still observed
    i64* state;
    const i64 *ticks, *table;
    i64* row;
    int run;     // the Philox blocks of a thread
    int groups;  // and those of all the bonds, which the extras follow
    u32 replica;
};

// The rest of the header. Every thread keeps its own copy, and all agree.
struct Row {
    int parity;  // which `header`
    int first, last, peak;
    int L, plane;
    bool uneven;
    const i64* table;  // then, each bond's own laws

    INLINE int slot(int bond) const { return (bond & 3) * plane + (bond >> 2); }
    INLINE i64 time_at(const i64* T, int bond) const { return (u32)bond < (u32)L ? T[slot(bond)] : ORIGIN; }
};

INLINE Words row_words(const PassageShared& shared, const Row& row, int group) {
    const i64 step = shared.header[row.parity].step;
    const u32 purpose = PURPOSE_ROW << PURPOSE_SHIFT | (u32)(step >> 32);
    // The index is 0, which the compiler cannot know. It would hold all the keys in registers for a loop.
    return philox({(u32)group, (u32)step, purpose, shared.replica}, (&shared.keys)[(u32)group >> 30]);
}

INLINE float draw_extra(const PassageShared& shared, const Row& row, int extra) {
    return log2_uniform(row_words(shared, row, shared.groups + (extra >> 2)).at(extra));
}

INLINE u32 whole_ticks(float log, i64 law) {
    return __float2int_rz(__fmaf_rn(log, __int_as_float((int)law), 1.0f));
}

// The 2 crosses with step +1, and the 0 with step -1.
INLINE i64 wait_at(const i64* plan, const Row& row, int step, int bond, float log) {
    const int move = (step > 0 ? TWO_HOPS : HOLE_HOPS) + step * ((bond == row.L - 1) - (bond == 0));
    const i64 law =
        row.uneven ? row.table[(step < 0) * 4 * row.plane + row.slot(bond)] : plan[PLAN_LAWS + move];
    const int shift = (int)(law >> 32);
    const i64 ticks = whole_ticks(log, law);
    return ticks >> (NEVER_BITS - shift) ? NEVER : ticks << shift;
}

INLINE i64 after(i64 time, i64 wait) { return sooner(time + wait, NEVER); }

INLINE void next_walkers(Row& row, const u8* start) {
    while (row.first > 0 && start[--row.first] != 2) {
    }
    while (row.last < row.L - 1 && start[++row.last + 1] != 0) {
    }
}

INLINE int pivot_of(const i64* plan, const Row& row) {
    if (plan[PLAN_LAWS + TWO_HOPS] >> 32 == NEVER_BITS) return row.first;
    if (plan[PLAN_LAWS + HOLE_HOPS] >> 32 == NEVER_BITS) return row.last;
    return min(max(row.peak, row.first), row.last);
}

// A thread's bonds as one walker meets them. The entries have rates of their own, and stay out.
struct Leg {
    int step, bond, slot;  // of the first
    int skipped, length;   // how many of them come before the sweep, and how long the sweep is
    i64 law;
};

INLINE Leg leg_of(const i64* plan, const Row& row, int step, int pivot, int run) {
    const int bond = 4 * run * thread() + (step > 0 ? 0 : 4 * run - 1);
    const int begin = step > 0 ? max(row.first, min(pivot, 1)) : min(row.last, max(pivot, row.L - 2));
    return {step,
            bond,
            row.slot(bond),
            step * (begin - bond),
            step * (pivot - begin),
            plan[PLAN_LAWS + (step > 0 ? TWO_HOPS : HOLE_HOPS)]};
}

// `time` plus the wait at a slot in the bulk, if that is `inside` the sweep.
INLINE i64 add_wait(const Row& row, const Leg& leg, int slot, float log, i64 time, bool inside) {
    const i64 law = row.uneven ? row.table[(leg.step < 0) * 4 * row.plane + slot] : leg.law;
    return multiply_add(whole_ticks(log, law), inside ? 1u << ((int)(law >> 32) & 31) : 0, time);
}

// The first pass: draw the variates, and sum up the stretch.
INLINE Stretch draw_leg(const PassageShared& shared, const Row& row, const Leg& leg, int run, const i64* T,
                        float* logs) {
    Stretch mine = {0, ORIGIN};
    const int along = leg.step * row.plane;
#pragma unroll 1
    for (int turn = 0; turn < run; turn++) {
        const int group = (leg.bond >> 2) + leg.step * turn, slot = leg.slot + leg.step * turn;
        if (group < row.first >> 2 || group > row.last >> 2) continue;
        const Words drawn = row_words(shared, row, group);
        const Words words = leg.step > 0 ? drawn : Words{drawn.w3, drawn.w2, drawn.w1, drawn.w0};
#pragma unroll
        for (int j = 0; j < 4; j++) {
            const float log = logs[slot + j * along] = log2_uniform(words.at(j));
            const bool inside = (u32)(4 * turn + j - leg.skipped) < (u32)leg.length;
            const i64 free = T[slot + (j < 3 ? (j + 1) * along : leg.step)];
            mine.total = add_wait(row, leg, slot + j * along, log, mine.total, inside);
            mine.earliest = add_wait(row, leg, slot + j * along, log,
                                     inside && free > mine.earliest ? free : mine.earliest, inside);
        }
    }
    return mine;
}

// The second pass. `beyond` is the old time of the bond after the leg, which its owner may have replaced.
INLINE i64 cross_leg(const Row& row, const Leg& leg, int run, i64* T, const float* logs, i64 time,
                     i64 beyond) {
    const int along = leg.step * row.plane;
#pragma unroll 1
    for (int turn = 0; turn < run; turn++) {
        const int slot = leg.slot + leg.step * turn, count = 4 * turn - leg.skipped;
        if (max(count, 0) >= min(count + 4, leg.length)) continue;
#pragma unroll
        for (int j = 0; j < 4; j++) {
            const bool inside = (u32)(count + j) < (u32)leg.length;
            const i64 free = j < 3 ? T[slot + (j + 1) * along] : turn < run - 1 ? T[slot + leg.step] : beyond;
            const int at = slot + j * along;
            time = add_wait(row, leg, at, logs[at], inside && free > time ? free : time, inside);
            if (inside) T[at] = time;
        }
    }
    return time;
}

// Whichever crosses the pivot first walks on, until it meets a bond that the other crossed sooner. Past its
// own peak the row before only falls and holds up no step, so the walk is a running sum, a step to a lane.
//
// Return the peak. With a `reach`, only the warp's own bonds are final, and it may give up with -1.
INLINE int walk(const PassageShared& shared, const Row& row, i64* T, int pivot, int step, i64 time, float log,
                int reach) {
#pragma unroll 1
    for (int extra = lane();; extra += WARP) {
        if (extra >= WARP) log = draw_extra(shared, row, extra);
        const int count = extra - EXTRA_WALK + 1, bond = pivot + step * count;
        const bool inside = count > 0 && bond >= row.first && bond <= row.last;
        const bool hidden = inside && reach && (u32)(bond - warp() * reach) >= (u32)reach;
        i64 onward = after(lane() ? 0 : time, inside ? wait_at(shared.plan, row, step, bond, log) : 0);
#pragma unroll 1
        for (int distance = 1; distance < WARP; distance *= 2) {
            const i64 before = from_lane(onward, lane() - distance);
            if (lane() >= distance) onward = after(onward, before);
        }
        const i64 rival = inside && !hidden ? T[row.slot(bond)] : 0, before = from_lane(onward, lane() - 1);
        const u32 stops = lanes_where(count > 0 && onward >= rival);
        const int stop = stops ? __ffs(stops) - 1 : WARP;
        const int peak = from_lane(hidden ? -1 : rival > (lane() ? before : time) ? bond : bond - step, stop);
        if (reach && (!stops || peak < 0)) return -1;
        if (count >= 0 && lane() < stop) T[row.slot(bond)] = onward;
        if (stops) return peak;
        time = from_lane(onward, WARP - 1);
    }
}

// Turn T into the next row, once the next header is written.
INLINE void next_row(PassageShared& shared, Row& row, i64* T, float* logs, int run) {
    const i64* plan = shared.plan;
    next_walkers(row, (const u8*)(shared.state + plan[PLAN_LATTICE_AT]));
    const int pivot = pivot_of(plan, row), turn = pivot / (4 * run), last_owner = (row.L - 1) / (4 * run);
    const bool walks = warp() == turn / WARP;
    if (thread() == 0) shared.header[1 - row.parity].budget -= row.last - row.first + 1;

    const Leg leg = leg_of(plan, row, thread() <= turn ? 1 : -1, pivot, run);
    Stretch mine = draw_leg(shared, row, leg, run, T, logs);

    // A warp that needs the row's extras has one in each lane. The owner of an end works out its entry.
    float extra = 0;
    if (walks || warp() == 0 || warp() == last_owner / WARP) {
        extra = draw_extra(shared, row, lane());
        const int step = lane() == EXTRA_TWO_ENTERS ? 1 : -1, end = step > 0 ? 0 : row.L - 1;
        i64 time = T[row.slot(end)];
        if (end != pivot && end == (step > 0 ? row.first : row.last))
            time = after(later(time, row.time_at(T, end + step)), wait_at(plan, row, step, end, extra));
        const i64 two = from_lane(time, EXTRA_TWO_ENTERS), hole = from_lane(time, EXTRA_HOLE_ENTERS);
        if (thread() == 0) {
            mine.earliest = leaves(mine, two);
            shared.sets_out[0] = two, shared.sets_out[1] = hole;
            shared.freed[0] = row.time_at(T, pivot + 1), shared.freed[1] = row.time_at(T, pivot - 1);
        }
        if (thread() == last_owner) mine.earliest = leaves(mine, hole);
    }

    const i64 beyond = row.time_at(T, leg.bond + leg.step * 4 * run);
    Arrivals at = scan_arrivals(mine, turn, shared.by_warp);
    if (thread() == 0) at.two = shared.sets_out[0];
    if (thread() == last_owner) at.hole = shared.sets_out[1];
    i64 two = cross_leg(row, leg, run, T, logs, leg.step > 0 ? at.two : at.hole, beyond);
    if (thread() == turn)
        at.hole = cross_leg(row, leg_of(plan, row, -1, pivot, run), run, T, logs, at.hole, 0);
    if (thread() == 0 && row.first == 0) T[0] = shared.sets_out[0];
    if (thread() == last_owner && row.last == row.L - 1) T[row.slot(row.L - 1)] = shared.sets_out[1];

    int step = 0;
    i64 time = 0;
    if (walks) {
        warp_barrier();
        two = from_lane(two, turn);
        i64 hole = from_lane(at.hole, turn);
        step = lane() == EXTRA_TWO_PIVOT ? 1 : -1;
        time = after(later(step > 0 ? two : hole, shared.freed[step < 0]),
                     wait_at(plan, row, step, pivot, extra));
        two = from_lane(time, EXTRA_TWO_PIVOT), hole = from_lane(time, EXTRA_HOLE_PIVOT);
        step = two < hole ? 1 : -1, time = sooner(two, hole);
    }
    // A walk that is long, or leaves its warp's bonds, is made again once all the others have swept.
#pragma unroll 1
    for (int again = 0;; again++) {
        if (walks) {
            const int peak = walk(shared, row, T, pivot, step, time, extra, again ? 0 : 4 * run * WARP);
            if (lane() == 0) shared.peak[again] = peak;
        }
        barrier();
        if ((row.peak = shared.peak[again]) >= 0) break;
    }
    row.parity = 1 - row.parity;
}
