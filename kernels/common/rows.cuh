// What the kernels of rows share: above all the max-plus scan, which tells a thread when a walker reaches it.
// An engine lists this among its own files, since it needs that engine's ORIGIN and the switch IN_SHARED.

// Only shared memory is known to be aligned for loads of 16 bytes.
constexpr int VECTOR_ALIGNMENT = SWITCH(IN_SHARED, false) ? 16 : 8;

// The compiler cannot tell where a pointer leads that was kept in shared memory, and would try both.
template <typename Item>
INLINE Item* in_global(Item* pointer) {
#ifdef __CUDACC__
    __builtin_assume(__isGlobal(pointer));
#endif
    return pointer;
}

// The Philox block of four bonds in a row.
INLINE Words row_words(const Keys& keys, int purpose, u32 replica, i64 row, u32 group) {
    // The index is 0, which the compiler cannot know. It would hold all the keys in registers for a loop.
    return philox({group, (u32)row, purpose << PURPOSE_SHIFT | (u32)(row >> 32), replica},
                  (&keys)[group >> 30]);
}

// A stretch of bonds: a walker that arrives at t leaves at max(t + total, earliest).
struct alignas(16) Stretch {
    i64 total, earliest;
};

// As the total of a stretch, this makes it forget whatever arrives, so that another walker can begin there.
constexpr i64 FORGETS = -(1LL << 62);

INLINE i64 leaves(Stretch stretch, i64 arrives) { return later(arrives + stretch.total, stretch.earliest); }

// Join each lane's stretch to those of the lanes below, and leave the whole warp's in `by_warp`. Integer
// arithmetic makes this exactly associative, so the block size cannot change it.
INLINE Stretch scan_lanes(Stretch mine, Stretch* by_warp) {
#pragma unroll
    for (int distance = 1; distance < WARP; distance *= 2) {
        const Stretch below = {from_below(mine.total, distance), from_below(mine.earliest, distance)};
        if (lane() >= distance) mine = {below.total + mine.total, leaves(mine, below.earliest)};
    }
    if (lane() == WARP - 1) by_warp[warp()] = mine;
    return mine;
}

// When the walker that sets out in `first_warp` reaches this thread. A barrier must have passed since the
// scan.
INLINE i64 arrival(Stretch scanned, const Stretch* by_warp, int first_warp) {
    i64 at_warp = ORIGIN;
#pragma unroll 1
    for (int earlier = first_warp; earlier < warp(); earlier++) at_warp = leaves(by_warp[earlier], at_warp);
    const i64 at_lane = from_below(leaves(scanned, at_warp), 1);
    return lane() ? at_lane : at_warp;
}
