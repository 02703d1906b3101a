// Attempts of the `bundle` engine, each made by eight threads with 64 copies each. The twin of attempts.py.

struct BundleShared {
    Keys keys;
    i64 plan[PLAN_END];
    const i64* choices;
    u32 claims[CLAIMS];
};

struct Tossed {
    Attempt attempt;
    int toss;
};

INLINE Tossed draw_attempt(const BundleShared& shared, u32 replica, i64 index) {
    const Words counter = {(u32)(index >> 1), (u32)(index >> 33), PURPOSE_BUNDLE << PURPOSE_SHIFT, replica};
    const Words words = philox(counter, shared.keys);
    const u32 high = index & 1 ? words.w2 : words.w0, low = index & 1 ? words.w3 : words.w1;
    const u32 count = (u32)shared.plan[PLAN_CHOICES], toss = low & ((1 << COIN_BITS) - 1);
    const u64 scaled = (u64)high * count + multiply(low - toss, count).high;
    const int wrap = (int)(shared.plan[PLAN_SIZE] + 1 - shared.plan[PLAN_RING]);
    return {attempt_from(scaled, shared.choices, wrap), (int)toss};
}

struct Site {
    u64 single, two;
};

INLINE u64 may_hop(Site giver, Site taker, const int* allowed) {
    const u64 empty = ~(taker.single | taker.two);
    const auto where = [&](int hop, u64 copies) {
        return copies & ((u64)allowed[hop] << 32 | (u32)allowed[hop]);
    };
    return (giver.single & (where(0, empty) | where(1, taker.single))) |
           (giver.two & (where(2, empty) | where(3, taker.single)));
}

// Make an attempt in this thread's word of the planes, and return the net hops if it is at bond 0.
INLINE int make_attempt(const BundleShared& shared, u64* planes, Tossed tossed) {
    const i64* plan = shared.plan;
    const int bond = tossed.attempt.bond, last = (int)plan[PLAN_SIZE] - 1;
    const int row = bond == 0 ? FIRST_ROW : bond == last ? LAST_ROW : BULK_ROW;
    int allowed[HOPS];
#pragma unroll
    for (int hop = 0; hop < HOPS; hop++)
        allowed[hop] = -((int)tossed.attempt.fraction <= ((const int*)(plan + PLAN_ROWS))[row * HOPS + hop]);

    u64 *left = planes + bond * SITE_WORDS, *right = planes + tossed.attempt.right * SITE_WORDS;
    const bool ring = plan[PLAN_RING];
    const u64 pattern = plan[PLAN_PATTERNS + (tossed.toss & 63)];
    const int word = thread() % PLANE_WORDS;
    const u64 coin = pattern ^ plan[PLAN_SIGNS + (tossed.toss >> 6) * PLANE_WORDS + word];
    const Site a = {left[word], left[PLANE_WORDS + word]}, b = {right[word], right[PLANE_WORDS + word]};
    const u64 forth = may_hop(a, b, allowed) & coin, back = may_hop(b, a, allowed + 4) & ~coin;
    if (ring || bond != 0) {
        left[word] = a.single ^ (forth | back);
        left[PLANE_WORDS + word] = (a.two & ~forth) | (a.single & back);
    }
    if (ring || bond != last) {
        right[word] = b.single ^ (forth | back);
        right[PLANE_WORDS + word] = (b.two & ~back) | (b.single & forth);
    }
    return bond == 0 ? __popcll(forth) - __popcll(back) : 0;
}
