// Attempts of the `bundle` engine, each made by eight threads with 64 copies each. The twin of attempts.py.

constexpr int CLAIMS = 1024;

struct BundleShared {
    Keys keys;
    i64 plan[PLAN_END];
    const i64* choices;
    u32 claims[2 * CLAIMS];
};

// An attempt as its eight threads need it. One thread prepares it for them all.
struct alignas(8) Prepared {
    int bond;
    u32 bits;  // the toss, and above it a bit for each hop that the fraction allows
};

INLINE int wrap_of(const i64* plan) { return (int)plan[PLAN_SIZE] + 1 - SWITCH(RING, (int)plan[PLAN_RING]); }

INLINE Prepared prepare_attempt(const BundleShared& shared, u32 high, u32 low) {
    const i64* plan = shared.plan;
    const u32 toss = low & ((1 << COIN_BITS) - 1);
    const u64 scaled = scale_two_words(high, low - toss, (u32)plan[PLAN_CHOICES]);
    const Drawn drawn = drawn_from(scaled, shared.choices);
    const int last = (int)plan[PLAN_SIZE] - 1;
    const int row = drawn.bond == 0 ? FIRST_ROW : drawn.bond == last ? LAST_ROW : BULK_ROW;
    const int* thresholds = (const int*)(plan + PLAN_ROWS) + row * HOPS;
    u32 bits = toss;
#pragma unroll
    for (int hop = 0; hop < HOPS; hop++)
        bits |= ((int)drawn.fraction <= thresholds[hop]) << (COIN_BITS + hop);
    return {drawn.bond, bits};
}

// Fill the buffer with two attempts for each thread, from the even one at or before `first`.
INLINE void draw_attempts(const BundleShared& shared, u32 replica, i64 first, Prepared* buffer) {
    const i64 position = (first >> 1) + thread();
    const Words counter = {(u32)position, (u32)(position >> 32), PURPOSE_BUNDLE << PURPOSE_SHIFT, replica};
    const Words words = philox(counter, shared.keys);
    buffer[2 * thread()] = prepare_attempt(shared, words.w0, words.w1);
    buffer[2 * thread() + 1] = prepare_attempt(shared, words.w2, words.w3);
    barrier();
}

struct Site {
    u64 single, two;
};

// The copies in which a particle may hop. The low four bits of `allowed` are for mn = 10, 11, 20 and 21.
INLINE u64 may_hop(Site giver, Site taker, u32 allowed) {
    const u64 empty = ~(taker.single | taker.two);
    const auto where = [&](int hop, u64 copies) {
        const u32 all_or_none = (int)(allowed << (31 - hop)) >> 31;
        return copies & ((u64)all_or_none << 32 | all_or_none);
    };
    return (giver.single & (where(0, empty) | where(1, taker.single))) |
           (giver.two & (where(2, empty) | where(3, taker.single)));
}

// Make the buffered attempts from `begin` up to `end`, each thread in its word of the planes. Return its net
// hops over bond 0.
INLINE int make_attempts(const BundleShared& shared, Claims<CLAIMS, PLANE_WORDS>& claims, u64* planes,
                         const Prepared* buffer, int begin, int end) {
    const i64* plan = shared.plan;
    const int last = (int)plan[PLAN_SIZE] - 1, wrap = wrap_of(plan), word = thread() % PLANE_WORDS;
    const bool ring = SWITCH(RING, plan[PLAN_RING]);
    int hops = 0;
#pragma unroll 1
    for (int first = 0; first < end; first += claims.attempts()) {
        const int index = first + thread() / PLANE_WORDS;
        const bool is_due = index >= begin && index < end;
        const Prepared prepared = buffer[index];
        const Attempt attempt = {prepared.bond, right_of(prepared.bond, wrap)};
        const u32 toss = prepared.bits & ((1 << COIN_BITS) - 1), allowed = prepared.bits >> COIN_BITS;
        const u64 pattern = plan[PLAN_PATTERNS + (toss & 63)];
        const u64 coin = pattern ^ plan[PLAN_SIGNS + (toss >> 6) * PLANE_WORDS + word];
        u64* left = planes + attempt.bond * SITE_WORDS + word;
        u64* right = planes + attempt.right * SITE_WORDS + word;
        claims.announce(attempt, is_due);
        claims.commit(attempt, is_due, [&] {
            const Site a = {left[0], left[PLANE_WORDS]}, b = {right[0], right[PLANE_WORDS]};
            const u64 forth = may_hop(a, b, allowed) & coin, back = may_hop(b, a, allowed >> 4) & ~coin;
            if (ring || attempt.bond != 0) {
                left[0] = a.single ^ (forth | back);
                left[PLANE_WORDS] = (a.two & ~forth) | (a.single & back);
            }
            if (ring || attempt.bond != last) {
                right[0] = b.single ^ (forth | back);
                right[PLANE_WORDS] = (b.two & ~back) | (b.single & forth);
            }
            if (attempt.bond == 0) hops += __popcll(forth) - __popcll(back);
        });
    }
    return hops;
}
