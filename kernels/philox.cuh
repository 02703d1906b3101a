// Philox4x32-10, and the logarithm of its words. The twin of philox.py.

struct Words {
    u32 w0, w1, w2, w3;

    INLINE u32 at(int index) const { return index & 2 ? (index & 1 ? w3 : w2) : (index & 1 ? w1 : w0); }
};

INLINE Words philox(Words counter, u32 key0, u32 key1) {
#pragma unroll
    for (int round = 0; round < PHILOX_ROUNDS; round++) {
        const u64 product0 = (u64)counter.w0 * (u32)PHILOX_M0, product1 = (u64)counter.w2 * (u32)PHILOX_M1;
        counter = {(u32)(product1 >> 32) ^ counter.w1 ^ key0, (u32)product1,
                   (u32)(product0 >> 32) ^ counter.w3 ^ key1, (u32)product0};
        key0 += (u32)PHILOX_W0;
        key1 += (u32)PHILOX_W1;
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
