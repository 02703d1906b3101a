// The sweeps of the 2 and the 0 toward the pivot. The twin of sweep.py.
//
// Each thread takes a run of Philox blocks, of four bonds each. The threads of the 2 come first, from its
// first bond on, and those of the 0 follow, from its own. So one scan serves both, and no thread sweeps
// twice. A first pass draws the waits and sums up each thread's stretch. A second writes the new row over the
// old.

// The waits of one Philox block in the order of the sweep, without their shift.
struct alignas(VECTOR_ALIGNMENT) Waits {
    u32 ticks[4];
};

// A thread's bonds as its walker meets them.
struct Leg {
    int step;
    int group, groups;  // its first Philox block, and how many it needs
    int length;         // the bonds from the start of that block to the pivot
    int skipped;        // those of them that lie before the sweep
    bool sets_out;      // whether the walker begins here
    bool enters;        // and does so from a reservoir, at a rate of its own
};

INLINE Leg leg_of(const PassageShared& shared, const Row& row) {
    const Sweeps& sweeps = shared.sweeps;
    const bool is_hole = thread() >= sweeps.turn;
    const int rank = is_hole ? thread() - sweeps.turn : thread();
    const int start = is_hole ? sweeps.last : sweeps.first;
    Leg leg;
    leg.step = is_hole ? -1 : 1;
    leg.group = (start >> 2) + leg.step * rank * sweeps.run;
    const int bond = 4 * leg.group + (is_hole ? 3 : 0);
    leg.length = leg.step * (sweeps.pivot - bond);
    leg.groups = min((leg.length + 3) >> 2, sweeps.run);
    leg.sets_out = rank == 0;
    leg.enters = leg.sets_out && start == (is_hole ? row.L - 1 : 0) && start != sweeps.pivot;
    leg.skipped = leg.sets_out ? leg.step * (start - bond) + leg.enters : 0;
    return leg;
}

// No wait in the bulk has a shift of 32.
INLINE u32 factor_of(i64 law) { return 1u << ((int)(law >> 32) & 31); }

// The Philox block of a leg that is being swept.
struct Group {
    i64* times;       // at its first bond
    const i64* laws;  // the same, on an uneven chain
    Waits* waits;
    int step, along;  // to the next group, and to the next bond of this one
    bool is_uneven;
    i64 bulk_law;

    INLINE i64 law(int j) const { return is_uneven ? laws[j * along] : bulk_law; }
    // The old time of the bond after bond j, which frees it.
    INLINE i64 free(int j) const { return times[j < 3 ? (j + 1) * along : step]; }
    INLINE void move_on() { times += step, laws += step, waits += step; }
};

INLINE Group first_group(const PassageShared& shared, const Row& row, const Leg& leg) {
    const bool is_hole = leg.step < 0;
    const int slot = leg.group + (is_hole ? 3 * row.plane : 0);
    // Both walkers may need the Philox block of the pivot, so the 0 keeps its waits one place further on.
    Waits* waits = (Waits*)(row.T + (int)shared.plan[PLAN_ROOM_WAITS]) + leg.group + is_hole;
    const i64 law = shared.plan[PLAN_LAWS + (is_hole ? HOLE_HOPS : TWO_HOPS)];
    const i64* laws = own_laws(shared, row, leg.step) + slot;
    return {row.T + slot, laws, waits, leg.step, leg.step * row.plane, is_uneven(shared), law};
}

// What the first pass leaves to the second.
struct Drawn {
    Stretch stretch;
    i64 entered;  // when a walker that sets out here does so
    i64 beyond;   // the old time of the bond after the leg, which another thread will replace
};

// The first pass. What it adds beyond the pivot reaches no thread, and so needs no mask.
INLINE Drawn draw_leg(const PassageShared& shared, const Leg& leg, Group group) {
    Drawn mine = {{0, ORIGIN}, ORIGIN, ORIGIN};
    const i64 step = shared.header.step;
    const int start = leg.sets_out ? leg.group : -1, stop = leg.group + leg.step * max(leg.groups, 0);
#pragma unroll 1
    for (int number = leg.group; number != stop; number += leg.step, group.move_on()) {
        const Words drawn = words_of(shared, step, number);
        const Words words = leg.step > 0 ? drawn : Words{drawn.w3, drawn.w2, drawn.w1, drawn.w0};
        Waits waits;
        i64 frees[4];
#pragma unroll
        for (int j = 0; j < 4; j++) {
            waits.ticks[j] = whole_ticks(log2_uniform(words.at(j)), group.law(j));
            frees[j] = group.free(j);
        }
        mine.beyond = frees[3];
        if (number == start) {
            if (leg.enters) {
                const int entry = leg.skipped - 1;
                const i64 ready = later(group.times[entry * group.along], group.free(entry));
                mine.entered = after(ready, shared.entry_waits[shared.sweeps.ahead][leg.step < 0]);
            }
            mine.stretch = {leg.step < 0 ? FORGETS : 0, mine.entered};
#pragma unroll
            for (int j = 0; j < 4; j++) {
                if (j < leg.skipped) waits.ticks[j] = 0, frees[j] = 0;
            }
        }
#pragma unroll
        for (int j = 0; j < 4; j++) {
            const u32 factor = factor_of(group.law(j));
            if (group.is_uneven)
                mine.stretch.total = multiply_add(waits.ticks[j], factor, mine.stretch.total);
            mine.stretch.earliest =
                multiply_add(waits.ticks[j], factor, later(mine.stretch.earliest, frees[j]));
        }
        const u32 ticks =
            waits.ticks[0] + waits.ticks[1] + waits.ticks[2] + waits.ticks[3];  // each is below 2^28
        if (!group.is_uneven)
            mine.stretch.total = multiply_add(ticks, factor_of(group.bulk_law), mine.stretch.total);
        *group.waits = waits;
    }
    return mine;
}

// Write the times of the bonds from `begin` up to `end`, for a walker that arrives at `time`.
INLINE i64 cross_group(const Group& group, i64 time, int begin, int end, i64 beyond) {
    const Waits waits = *group.waits;
    i64 frees[4];
#pragma unroll
    for (int j = 0; j < 4; j++) frees[j] = j < begin || j >= end ? 0 : j < 3 ? group.free(j) : beyond;
#pragma unroll
    for (int j = 0; j < 4; j++) {
        time = multiply_add(waits.ticks[j], factor_of(group.law(j)), later(time, frees[j]));
        if (j >= begin && j < end) group.times[j * group.along] = time;
    }
    return time;
}

// The second pass. Only the first group and the last can reach beyond the sweep.
INLINE void cross_leg(const Leg& leg, Group group, i64 time, i64 beyond) {
    int begin = leg.skipped;
    if (leg.groups > 1) {
        time = cross_group(group, time, begin, 4, group.free(3));
        group.move_on();
        begin = 0;
#pragma unroll 1
        for (int left = leg.groups - 2; left > 0; left--, group.move_on())
            time = cross_group(group, time, 0, 4, group.free(3));
    }
    if (leg.groups > 0) cross_group(group, time, begin, leg.length - 4 * (leg.groups - 1), beyond);
}

// Make the new times on both sides of the pivot. It takes one barrier, and another must pass before they are
// read.
INLINE void sweep(PassageShared& shared, const Row& row) {
    const Leg leg = leg_of(shared, row);
    const Group group = first_group(shared, row, leg);
    const u32 turn = shared.sweeps.turn;
    const int first_warp = turn <= WARP * warp() ? turn / WARP : 0;
    const bool has_bonds = lanes_where(leg.groups > 0);  // in this warp
    Drawn mine = {};
    if (has_bonds) {
        mine = draw_leg(shared, leg, group);
        mine.stretch = scan_lanes(mine.stretch, shared.by_warp);
    }
    barrier();
    if (!has_bonds) return;
    const i64 arrives = arrival(mine.stretch, shared.by_warp, first_warp);
    if (leg.enters) group.times[(leg.skipped - 1) * group.along] = mine.entered;
    cross_leg(leg, group, leg.sets_out ? mine.entered : arrives, mine.beyond);
}
