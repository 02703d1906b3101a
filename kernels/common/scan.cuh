// The max-plus scan along a row, from both ends toward the pivot. An engine lists it among its own files,
// since it needs that engine's ORIGIN.

// A stretch of bonds: a walker that arrives at t leaves at max(t + total, earliest).
struct Stretch {
    i64 total, earliest;
};

INLINE i64 leaves(Stretch stretch, i64 arrives) { return later(arrives + stretch.total, stretch.earliest); }

// Join each lane's stretch to all that its walker crosses before it, among the first `count` lanes. The 2
// climbs the lanes below `turn`, and the 0 comes down the others. Integer arithmetic makes the scan exactly
// associative, so the block size cannot change it.
INLINE Stretch scan_lanes(Stretch mine, int turn, int count) {
    const int step = lane() <= turn ? 1 : -1;
#pragma unroll 1
    for (int distance = 1; distance < count; distance *= 2) {
        const int source = lane() - step * distance;
        const Stretch before = {from_lane(mine.total, source), from_lane(mine.earliest, source)};
        if ((u32)source < (u32)count) mine = {before.total + mine.total, leaves(mine, before.earliest)};
    }
    return mine;
}

// When each walker reaches a thread. The thread `turn` holds the pivot, and alone needs both.
struct Arrivals {
    i64 two, hole;
};

// It takes one barrier, and another must pass before `by_warp` is used again.
INLINE Arrivals scan_arrivals(Stretch mine, int turn, Stretch* by_warp) {
    const int warps = threads() / WARP;
    mine = scan_lanes(mine, turn - WARP * warp(), WARP);
    if (lane() == ((thread() | (WARP - 1)) < turn ? WARP - 1 : 0)) by_warp[warp()] = mine;
    barrier();
    const i64 passed = scan_lanes(by_warp[min(lane(), warps - 1)], turn / WARP, warps).earliest;
    const i64 from_left = from_lane(passed, warp() - 1), from_right = from_lane(passed, warp() + 1);
    const i64 two = warp() > 0 ? from_left : ORIGIN, hole = warp() < warps - 1 ? from_right : ORIGIN;
    const i64 own = leaves(mine, thread() <= turn ? two : hole);
    const i64 below = from_lane(own, lane() - 1), above = from_lane(own, lane() + 1);
    return {lane() > 0 ? below : two, lane() < WARP - 1 ? above : hole};
}
