// CUDA's execution model on the host: each thread of a block is a fiber, and they take turns.
//
// ThreadSanitizer is told of barriers alone. Neither a turn nor a shuffle orders memory for it, so a
// missing barrier is reported whatever order the fibers happen to run in.
#include <ucontext.h>

#include <cstdio>
#include <cstdlib>
#include <cstring>
#include <initializer_list>

#ifdef __SANITIZE_THREAD__
#include <sanitizer/tsan_interface.h>
#define WITH_TSAN(...) __VA_ARGS__
#else
#define WITH_TSAN(...)
#endif
#define UNWATCHED __attribute__((no_sanitize("thread"), noinline))

#define __global__
#define __device__
#define __forceinline__ inline
#define __launch_bounds__(...)
#define __shared__ static

namespace emulator {

constexpr int MOST_THREADS = 1024, STACK_BYTES = 1 << 16;
enum Status { READY, AT_SHUFFLE, AT_BARRIER, RETURNED };
enum Order { ASCENDING, DESCENDING, SHUFFLED };
using Kernel = void (*)(long long*, long long*, long long);

#ifdef __x86_64__
// swapcontext makes a system call at every switch, and the sanitizers intercept it.
struct Context {
    void* stack_pointer;
};
extern "C" void switch_stacks(Context* from, Context* to);
asm(".text\n.local switch_stacks\nswitch_stacks:\n"
    ".irp saved, rbx, rbp, r12, r13, r14, r15\n push %\\saved\n.endr\n"
    "mov %rsp, (%rdi)\n mov (%rsi), %rsp\n"
    ".irp saved, r15, r14, r13, r12, rbp, rbx\n pop %\\saved\n.endr\n ret\n");

UNWATCHED static void aim(Context* context, char* stack, void (*entry)()) {
    void** top = (void**)(stack + STACK_BYTES - 512);
    top[-2] = (void*)entry;
    context->stack_pointer = top - 8;
}
#else
using Context = ucontext_t;
#define switch_stacks swapcontext

UNWATCHED static void aim(Context* context, char* stack, void (*entry)()) {
    getcontext(context);
    context->uc_stack.ss_sp = stack;
    context->uc_stack.ss_size = STACK_BYTES;
    makecontext(context, entry, 0);
}
#endif

struct Fiber {
    Context context;
    Status status;
    long long value;  // what it brings to a shuffle or a barrier, and then what it takes away
    int source;       // the lane whose value it takes, or -1 for a ballot
    void* watched;
};

static Fiber fibers[MOST_THREADS], scheduler;
static char* stacks;
static unsigned running, block, block_size, random_state;
static long long barriers, *shared_words, *memory, *table, budget;
static Kernel kernel;
static char barrier_marks[2], warp_marks[MOST_THREADS / 32], start_mark, end_mark;

UNWATCHED static void hand_over(Fiber* from, Fiber* to) {
    WITH_TSAN(__tsan_switch_to_fiber(to->watched, __tsan_switch_to_fiber_no_sync);)
    switch_stacks(&from->context, &to->context);
}

UNWATCHED static long long pause(Status status, long long value, int source) {
    Fiber* self = fibers + running;
    self->status = status, self->value = value, self->source = source;
    hand_over(self, &scheduler);
    return self->value;
}

UNWATCHED static int meet(int vote) {
    WITH_TSAN(char* mark = barrier_marks + barriers % 2; __tsan_release(mark);)
    const int any = pause(AT_BARRIER, vote, 0);
    WITH_TSAN(__tsan_acquire(mark);)
    return any;
}

UNWATCHED static void meet_warp() {
    WITH_TSAN(char* mark = warp_marks + running / 32; __tsan_release(mark);)
    pause(AT_SHUFFLE, 0, 0);
    WITH_TSAN(__tsan_acquire(mark);)
}

UNWATCHED static void thread_main() {
    for (;;) {
        WITH_TSAN(__tsan_acquire(&start_mark);)
        kernel(memory, table, budget);
        WITH_TSAN(__tsan_release(&end_mark);)
        pause(RETURNED, 0, 0);
    }
}

UNWATCHED static void require_all(unsigned first, unsigned count, Status status) {
    for (unsigned thread = first; thread < first + count; thread++) {
        if (fibers[thread].status != status)
            std::fputs("threads diverged at a barrier or shuffle\n", stderr), std::abort();
    }
}

UNWATCHED static unsigned scrambled(Order order, unsigned turn, unsigned count, unsigned salt) {
    if (order == SHUFFLED) return (turn * 37 + salt) % count;  // 37 is coprime to every count
    return order == ASCENDING ? turn : count - 1 - turn;
}

// A warp runs on until it reaches a barrier, as far ahead of the others as it can get.
UNWATCHED static void run_warp(unsigned first, Order order) {
    for (;;) {
        random_state = random_state * 1664525 + 1013904223;
        for (unsigned turn = 0; turn < 32; turn++) {
            running = first + scrambled(order, turn, 32, random_state >> 16);
            hand_over(&scheduler, fibers + running);
        }
        if (fibers[first].status != AT_SHUFFLE) return;
        require_all(first, 32, AT_SHUFFLE);
        long long given[32], ballot = 0;
        for (int lane = 0; lane < 32; lane++) {
            given[lane] = fibers[first + lane].value;
            ballot |= (long long)(given[lane] != 0) << lane;
        }
        for (Fiber* fiber = fibers + first; fiber < fibers + first + 32; fiber++)
            fiber->value = fiber->source < 0 ? ballot : given[fiber->source];
    }
}

UNWATCHED static void run_block(Order order) {
    WITH_TSAN(__tsan_release(&start_mark);)
    for (;; barriers++) {
        const unsigned salt = random_state >> 16, warps = block_size / 32;
        for (unsigned turn = 0; turn < warps; turn++)
            run_warp(32 * scrambled(order, turn, warps, salt), order);
        require_all(0, block_size, fibers[0].status);
        if (fibers[0].status == RETURNED) break;
        long long any = 0;
        for (unsigned thread = 0; thread < block_size; thread++) any |= fibers[thread].value != 0;
        for (unsigned thread = 0; thread < block_size; thread++) fibers[thread].value = any;
    }
    WITH_TSAN(__tsan_acquire(&end_mark);)
}

// Return the number of barriers that the blocks passed.
UNWATCHED static long long launch(Kernel chosen, int blocks, int threads, int shared_bytes, int order,
                                  void** arguments) {
    if (threads % 32 || threads > MOST_THREADS || blocks < 1)
        std::fputs("bad launch shape\n", stderr), std::abort();
    kernel = chosen, block_size = threads, barriers = 0;
    memory = *(long long**)arguments[0], table = *(long long**)arguments[1],
    budget = *(long long*)arguments[2];
    WITH_TSAN(scheduler.watched = __tsan_get_current_fiber();)
    if (!stacks) stacks = (char*)std::malloc((size_t)MOST_THREADS * STACK_BYTES);
    for (static int made = 0; made < threads; made++) {
        WITH_TSAN(fibers[made].watched = __tsan_create_fiber(0);)
        aim(&fibers[made].context, stacks + (size_t)made * STACK_BYTES - made % 32 * 128 * (made > 0),
            thread_main);
    }
    for (block = 0; block < (unsigned)blocks; block++) {
        // Exactly sized and full of rubbish, so that an overrun or an unset word shows.
        shared_words = (long long*)std::memset(std::malloc(shared_bytes), 0xA5, shared_bytes);
        run_block((Order)order);
        std::free(shared_words);
    }
    return barriers;
}

struct Index {
    unsigned x;
};
UNWATCHED static Index thread_index() { return {running}; }

}  // namespace emulator

#define threadIdx emulator::thread_index()
#define blockIdx (emulator::Index{emulator::block})
#define blockDim (emulator::Index{emulator::block_size})

inline long long* dynamic_shared() { return emulator::shared_words; }
inline void __syncthreads() { emulator::meet(0); }
inline int __syncthreads_or(int vote) { return emulator::meet(vote); }
inline void __syncwarp() { emulator::meet_warp(); }
inline unsigned __ballot_sync(unsigned, bool vote) { return emulator::pause(emulator::AT_SHUFFLE, vote, -1); }
inline long long __shfl_sync(unsigned, long long value, int source) {
    return emulator::pause(emulator::AT_SHUFFLE, value, source & 31);
}
inline long long __shfl_up_sync(unsigned mask, long long value, int distance) {
    const int lane = threadIdx.x % 32;
    return __shfl_sync(mask, value, lane < distance ? lane : lane - distance);
}

inline void atomicAdd(unsigned long long* total, unsigned long long part) {
    __atomic_fetch_add(total, part, __ATOMIC_RELAXED);
}
inline void atomicOr(unsigned* word, unsigned bits) { __atomic_fetch_or(word, bits, __ATOMIC_RELAXED); }
inline void atomicMin(unsigned* place, unsigned value) {
    const unsigned old = __atomic_load_n(place, __ATOMIC_RELAXED);
    __atomic_store_n(place, value < old ? value : old, __ATOMIC_RELAXED);  // no other fiber runs in between
}

inline int min(int one, int other) { return one < other ? one : other; }
inline unsigned min(unsigned one, unsigned other) { return one < other ? one : other; }
inline int max(int one, int other) { return one > other ? one : other; }
inline unsigned __umulhi(unsigned x, unsigned y) { return (unsigned long long)x * y >> 32; }
inline int __popcll(unsigned long long value) { return __builtin_popcountll(value); }
inline int __ffs(int value) { return __builtin_ffs(value); }
inline int __clz(int value) { return __builtin_clz(value); }
inline float __fmaf_rn(float x, float y, float z) { return __builtin_fmaf(x, y, z); }
inline float __fadd_rn(float x, float y) { return x + y; }
inline float __int2float_rn(int value) { return value; }
inline int __float2int_rz(float value) { return value; }
inline unsigned __float2uint_rn(float value) { return __builtin_rintf(value); }
inline int __float_as_int(float value) { return __builtin_bit_cast(int, value); }
inline float __int_as_float(int value) { return __builtin_bit_cast(float, value); }
inline float __fmul_rn(float x, float y) { return x * y; }
inline float fminf(float x, float y) noexcept { return x < y ? x : y; }
inline float fmaxf(float x, float y) noexcept { return x > y ? x : y; }
