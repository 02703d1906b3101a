// Types, and every primitive by which the threads of a block cooperate.
// All files are joined into one source, after the constants of the layouts that they use.

using i64 = long long;
using u64 = unsigned long long;
using u32 = unsigned int;
using u8 = unsigned char;

#define INLINE __device__ __forceinline__

constexpr u32 WHOLE_WARP = 0xFFFFFFFFu;

struct Halves {
    u32 low, high;
};

#ifdef __CUDACC__
INLINE i64* dynamic_shared() {
    extern __shared__ __align__(16) i64 words[];
    return words;
}
#endif

INLINE int thread() { return threadIdx.x; }
INLINE int threads() { return blockDim.x; }
INLINE int lane() { return threadIdx.x % WARP; }
INLINE int warp() { return threadIdx.x / WARP; }
INLINE i64 from_lane(i64 mine, int source) { return __shfl_sync(WHOLE_WARP, mine, source); }
INLINE int from_lane(int mine, int source) { return __shfl_sync(WHOLE_WARP, mine, source); }
INLINE float from_lane(float mine, int source) {
    return __int_as_float(from_lane(__float_as_int(mine), source));
}
// A lane that has none so far below gets its own.
INLINE i64 from_below(i64 mine, int distance) { return __shfl_up_sync(WHOLE_WARP, mine, distance); }
INLINE u32 lanes_where(bool mine) { return __ballot_sync(WHOLE_WARP, mine); }
INLINE void warp_barrier() { __syncwarp(); }
INLINE void barrier() { __syncthreads(); }
INLINE bool barrier_any(bool mine) { return __syncthreads_or(mine); }
INLINE void claim(u32* place, u32 ticket) { atomicMin(place, ticket); }
INLINE void set_bits(u32* word, u32 bits) { atomicOr(word, bits); }
INLINE void add_to(i64* total, i64 part) { atomicAdd((u64*)total, (u64)part); }

INLINE Halves multiply(u32 x, u32 y) { return {x * y, __umulhi(x, y)}; }
INLINE i64 multiply_add(u32 x, u32 y, i64 sum) { return sum + (i64)((u64)x * y); }
INLINE i64 later(i64 one, i64 other) { return one > other ? one : other; }
INLINE i64 sooner(i64 one, i64 other) { return one < other ? one : other; }

template <typename Item>
INLINE void copy_together(Item* destination, const Item* source, int count) {
#pragma unroll 1
    for (int index = thread(); index < count; index += threads()) destination[index] = source[index];
}

template <typename Item>
INLINE void fill_together(Item* destination, Item value, int count) {
#pragma unroll 1
    for (int index = thread(); index < count; index += threads()) destination[index] = value;
}

// Each block has an entry in the launch's table: offsets into one allocation, and a word for its answer.
struct Assignment {
    i64 plan, state, scratch, finished;
};
