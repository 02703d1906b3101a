// What the kernels of gpumis are measured against. This follows the common part of their source.

// The floor: each thread draws 4 * `turns` words, and their logarithms if `wanted[0]` says so.
extern "C" __global__ void variates(i64* sums, i64* wanted, i64 turns) {
    __shared__ Keys keys;
    expand_key(keys, wanted + 1);
    barrier();
    const u32 me = blockIdx.x * blockDim.x + threadIdx.x;
    float sum = 0;
    u32 mixed = 0;
    if (wanted[0]) {
        for (u32 turn = 0; turn < (u32)turns; turn++) {
            const Words words = philox({turn, 0, 0, me}, keys);
            sum += log2_uniform(words.w0) + log2_uniform(words.w1);
            sum += log2_uniform(words.w2) + log2_uniform(words.w3);
        }
    } else {
        for (u32 turn = 0; turn < (u32)turns; turn++) {
            const Words words = philox({turn, 0, 0, me}, keys);
            mixed ^= words.w0 ^ words.w1 ^ words.w2 ^ words.w3;
        }
    }
    sums[me] = mixed ^ (u32)__float_as_int(sum);
}

// A site holds 0, 1 or 2. The two reservoirs are the sites 0 and L, which hold 3 and 4.
constexpr int TEXTBOOK_STATES = 5;

struct TextbookChain {
    i64 L, replicas;
    // By the states of a bond's two sites: a random word below the first hops on, and below the second back.
    i64 thresholds[TEXTBOOK_STATES][TEXTBOOK_STATES][2];
};

// A thread for each lattice, in global memory, with a cheap generator, no observers and no waiting times.
// The lattices follow the chain. Each replica has two counters: its generator's state, and its net hops.
extern "C" __global__ void textbook(i64* memory, i64* counters, i64 attempts) {
    const TextbookChain* __restrict__ chain = (const TextbookChain*)memory;
    const int replica = blockIdx.x * blockDim.x + threadIdx.x, L = chain->L;
    if (replica >= chain->replicas) return;
    u8* sites = (u8*)(memory + sizeof(TextbookChain) / 8) + (i64)replica * (L + 1);
    u64 random = counters[2 * replica];
    int hops = 0;
    for (int left = attempts; left > 0; left--) {
        random ^= random << 13;
        random ^= random >> 7;
        random ^= random << 17;
        const int bond = __umulhi(random >> 32, L), from = sites[bond], to = sites[bond + 1];
        const i64 word = (u32)random;
        if (word >= chain->thresholds[from][to][1]) continue;
        const int step = word < chain->thresholds[from][to][0] ? 1 : -1;
        if (bond > 0) sites[bond] = from - step;
        if (bond + 1 < L) sites[bond + 1] = to + step;
        hops += step;
    }
    counters[2 * replica] = random;
    counters[2 * replica + 1] += hops;
}
