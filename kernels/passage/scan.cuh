// The max-plus scan along a row.

// A stretch of bonds: a walker that arrives at t leaves at max(t + total, earliest).
struct Stretch {
    i64 total, earliest;
};

INLINE i64 leaves(Stretch stretch, i64 arrives) { return later(arrives + stretch.total, stretch.earliest); }

INLINE Stretch from_lane_below(Stretch mine, int distance) {
    return {__shfl_up_sync(WHOLE_WARP, mine.total, distance),
            __shfl_up_sync(WHOLE_WARP, mine.earliest, distance)};
}

// When the walker leaves the stretches of all lower threads. Integer arithmetic makes the scan exactly
// associative, so the block size cannot change it. A barrier must pass before `by_warp` is used again.
INLINE i64 scan_arrival(Stretch mine, Stretch* by_warp) {
    const int lane = thread() % WARP, warp = thread() / WARP;
#pragma unroll
    for (int distance = 1; distance < WARP; distance *= 2) {
        const Stretch below = from_lane_below(mine, distance);
        if (lane >= distance) mine = {below.total + mine.total, leaves(mine, below.earliest)};
    }
    if (lane == WARP - 1) by_warp[warp] = mine;
    const Stretch below = from_lane_below(mine, 1);
    barrier();
    i64 arrives = ORIGIN;
#pragma unroll 1
    for (int lower = 0; lower < warp; lower++) arrives = leaves(by_warp[lower], arrives);
    return lane ? leaves(below, arrives) : arrives;
}
