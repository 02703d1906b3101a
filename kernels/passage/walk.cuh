// The walk from the pivot to the new peak, by one warp. The twin of `finish_row` in row.py.
//
// Whichever walker crosses the pivot first goes on, until it meets a bond that the other crossed sooner. Past
// its own peak the row before only falls and holds up no step, so a walk is a running sum. The lower half of
// the warp makes that of the 2 and the upper half that of the 0, with a bond to each lane.

INLINE int walk_step() { return lane() < HALF ? 1 : -1; }
INLINE int walk_place() { return lane() % HALF; }

// Sums that reach NEVER stay just above it, and so cannot overflow.
INLINE i64 running_sum(u64 sum) {
#pragma unroll
    for (int distance = 1; distance < HALF; distance *= 2) {
        const i64 below = from_below(sum, distance);
        if (walk_place() >= distance) sum += below;
        // Four of them still fit.
        if (distance == 2 || distance == 8)
            sum = (u64)min((u32)(sum >> 32), (u32)(NEVER >> 32)) << 32 | (u32)sum;
    }
    return sum;
}

INLINE i64 wait_in_walk(const PassageShared& shared, const Row& row, int bond, float log) {
    return wait_of(log, law_at(shared, row, walk_step(), min(max(bond, 0), row.L - 1)));
}

// What is known before the sweeps.
struct Walk {
    i64 freed;   // when the row before lets the walker cross the pivot
    i64 waited;  // from being ready for the pivot to crossing this lane's bond
};

INLINE Walk prepare_walk(const PassageShared& shared, const Row& row) {
    const int pivot = shared.sweeps.pivot, step = walk_step(), place = walk_place();
    const float* extras = shared.extras + 4 * BLOCKS_AHEAD * shared.sweeps.ahead;
    const int at_pivot = step > 0 ? EXTRA_TWO_PIVOT : EXTRA_HOLE_PIVOT;
    const float log = extras[place ? EXTRA_WALK + place - 1 : at_pivot];
    return {row.time_at(pivot + step), running_sum(wait_in_walk(shared, row, pivot + step * place, log))};
}

struct Peak {
    int bond;
    i64 time;
};

INLINE Peak walk_to_peak(const PassageShared& shared, const Row& row, Walk walk) {
    const Sweeps& sweeps = shared.sweeps;
    const int step = walk_step(), place = walk_place();
    // A walker that enters across the pivot is there once the one before it has entered.
    const i64 arrives = row[min(max(sweeps.pivot - step, 0), row.L - 1)];
    i64 time = after(later(arrives, walk.freed), walk.waited);
    const bool two_walks = lanes_where(time < from_lane(time, HALF)) & 1;
    const bool walks = two_walks == (step > 0);
    warp_barrier();
#pragma unroll 1
    for (int walked = place;;) {
        const int bond = sweeps.pivot + step * walked;
        const bool is_step = walks && place > 0;
        const i64 rival = is_step && bond >= sweeps.first && bond <= sweeps.last ? row[bond] : 0;
        const u32 stops = lanes_where(is_step && time >= rival);
        const int stop = __ffs(stops) - 1;
        if (walks && (u32)lane() < (u32)stop && (place > 0 || walked == 0)) row[bond] = time;
        if (stops) {
            const i64 before = from_below(time, 1);
            return {from_lane(rival > before ? bond : bond - step, stop),
                    from_lane(later(rival, before), stop)};
        }
        // The next round begins at the last bond of this one.
        walked += HALF - 1;
        const int extra = EXTRA_WALK + walked - 1;
        const Words words = words_of(shared, shared.header.step, (row.L + 3) / 4 + (extra >> 2));
        const i64 wait =
            wait_in_walk(shared, row, sweeps.pivot + step * walked, log2_uniform(words.at(extra)));
        time = after(from_lane(time, lane() | (HALF - 1)), running_sum(place ? wait : 0));
    }
}
