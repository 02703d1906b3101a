// Philox4x32-10, and the logarithm of its words. The twin of philox.py.

// Aligned, so that one instruction stores or loads all four.
struct alignas(16) Words {
    u32 w0, w1, w2, w3;

    INLINE u32 at(int index) const { return index & 2 ? (index & 1 ? w3 : w2) : (index & 1 ? w1 : w0); }
};

// The key of every round. Reading four from shared memory is one instruction, and adding them up is four.
struct alignas(16) Keys {
    u32 of[2 * PHILOX_ROUNDS];
};

// A barrier must pass before the keys are used.
INLINE void expand_key(Keys& keys, const i64* key) {
    const u32 round = thread() / 2, half = thread() % 2;
    if (round < PHILOX_ROUNDS)
        keys.of[thread()] = (u32)key[half] + round * (u32)(half ? PHILOX_W1 : PHILOX_W0);
}

INLINE Words philox(Words counter, const Keys& keys) {
#pragma unroll
    for (int round = 0; round < PHILOX_ROUNDS; round++) {
        const Halves product0 = multiply(counter.w0, (u32)PHILOX_M0),
                     product1 = multiply(counter.w2, (u32)PHILOX_M1);
        counter = {product1.high ^ counter.w1 ^ keys.of[2 * round], product1.low,
                   product0.high ^ counter.w3 ^ keys.of[2 * round + 1], product0.low};
    }
    return counter;
}

// Every operation is spelled out with its rounding, so that the compiler has nothing to contract.
INLINE float log2_uniform(u32 word) {
    const int bits = __float_as_int(__int2float_rn((int)(word >> 1 | 1))) - (SQRT_HALF_BITS + (31 << 23));
    const float excess = __fadd_rn(__int_as_float((bits & 0x7FFFFF) + SQRT_HALF_BITS), -1.0f);
    float series = __fmaf_rn(LOG2_SERIES_6, excess, LOG2_SERIES_5);
    series = __fmaf_rn(series, excess, LOG2_SERIES_4);
    series = __fmaf_rn(series, excess, LOG2_SERIES_3);
    series = __fmaf_rn(series, excess, LOG2_SERIES_2);
    series = __fmaf_rn(series, excess, LOG2_SERIES_1);
    series = __fmaf_rn(series, excess, LOG2_SERIES_0);
    return __fmaf_rn(series, excess, __int2float_rn(bits >> 23));
}
