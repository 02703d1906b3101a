// Types, and every primitive by which the threads of a block cooperate.
// The files of this directory are joined into one source, after the constants of gpumis/layout.py.

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;
using u8 = unsigned char;

#define INLINE __device__ __forceinline__

constexpr int WARP = 32;
constexpr u32 WHOLE_WARP = 0xFFFFFFFFu;

struct Halves {
    u32 low, high;
};

#ifdef __CUDACC__
INLINE i64* dynamic_shared() {
    extern __shared__ i64 words[];
    return words;
}
#endif

INLINE int thread() { return threadIdx.x; }
INLINE int threads() { return blockDim.x; }
INLINE void barrier() { __syncthreads(); }
INLINE bool barrier_any(bool mine) { return __syncthreads_or(mine); }
INLINE void claim(u32* place, u32 ticket) { atomicMin(place, ticket); }
INLINE void add_to(i64* total, i64 part) { atomicAdd((u64*)total, (u64)part); }

INLINE Halves multiply(u32 x, u32 y) { return {x * y, __umulhi(x, y)}; }
INLINE i64 multiply_add(u32 x, u32 y, i64 sum) { return sum + (i64)((u64)x * y); }
INLINE i64 later(i64 one, i64 other) { return one > other ? one : other; }
INLINE i64 sooner(i64 one, i64 other) { return one < other ? one : other; }

template <typename Item>
INLINE void copy_together(Item* destination, const Item* source, int count) {
    for (int index = thread(); index < count; index += threads()) destination[index] = source[index];
}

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

// Each block has an entry in the launch's table: offsets into one allocation, and a word for its answer.
struct Assignment {
    i64 plan, state, scratch, finished;
};
