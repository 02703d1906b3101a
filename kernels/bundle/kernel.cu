// The `bundle` kernel: attempts and their observers, one bundle to a block. The twin of kernel.py.

constexpr int ATTEMPT_WORK = 8;  // in the units of a budget

// The number of copies that two planes have in common.
INLINE int in_both(const u64* one, const u64* other) {
    int count = 0;
#pragma unroll 2
    for (int turn = 0; turn < PLANE_WORDS; turn++) {
        const int word = (turn + thread()) & (PLANE_WORDS - 1);
        count += __popcll(one[word] & other[word]);
    }
    return count;
}

INLINE int particles(const u64* site) {
    return in_both(site, site) + 2 * in_both(site + PLANE_WORDS, site + PLANE_WORDS);
}

INLINE void snapshot(const i64* plan, i64* state, const u64* planes, i64 time_block) {
    const int L = (int)plan[PLAN_SIZE];
    for (int site = thread(); site < L; site += threads()) {
        if (!plan[PLAN_PAIRS_AT]) {
            add_to(state + plan[PLAN_DENSITY_AT] + time_block * plan[PLAN_SPAN] + site,
                   particles(planes + site * SITE_WORDS));
            continue;
        }
        i64* counts = state + plan[PLAN_PAIRS_AT] + (time_block * L + site) * PAIR_COUNTS;
        const u64* following = planes + right_of(site, wrap_of(plan)) * SITE_WORDS;
#pragma unroll 1
        for (int m = 0; m < 2; m++) {
            const u64* own = planes + site * SITE_WORDS + m * PLANE_WORDS;
            add_to(counts + m, in_both(own, own));
            add_to(counts + 2 + 2 * m, in_both(own, following));
            add_to(counts + 3 + 2 * m, in_both(own, following + PLANE_WORDS));
        }
    }
}

// Close a time block, and open the next. Every thread brings its own hops over bond 0.
INLINE void sample(const i64* plan, i64* state, const u64* planes, int index, i64 hops) {
    const int L = (int)plan[PLAN_SIZE];
    i64 moment = 0;
    for (int site = 1 + thread(); site < L; site += threads())
        moment += (i64)(L - site) * particles(planes + site * SITE_WORDS);
    i64 total = L * hops - moment;
    if (thread() == 0) {
        total += L * state[STATE_HOPS] + state[STATE_MOMENT];
        state[STATE_HOPS] = state[STATE_MOMENT] = 0;
    }
    barrier();
    add_to(state + STATE_MOMENT, moment);
    if (index > 0) add_to(state + plan[PLAN_HOPS_AT] + index - 1, total);
    barrier();
}

// Return whether the bundle is finished.
INLINE bool advance_attempts(BundleShared& shared, i64* state, u64* planes, Prepared* buffer, i64 budget) {
    const i64* plan = shared.plan;
    const u32 replica = (u32)state[STATE_REPLICA];
    Schedule now = {state[STATE_STEP], state[STATE_SNAPSHOT], (int)state[STATE_REACHED], false};
    barrier();  // before any thread can save the header
    Claims<CLAIMS, PLANE_WORDS> claims = {shared.claims};
    i64 hops = 0;
    while (budget > 0 && !now.finished) {
        const i64 stop = next_stop(plan, state, now);
        while (now.made < stop && budget > 0) {
            draw_attempts(shared, replica, now.made, buffer);
            const int begin = (int)now.made & 1, end = (int)sooner(begin + stop - now.made, 2 * threads());
            hops += make_attempts(shared, claims, planes, buffer, begin, end);
            now.made += end - begin;
            budget -= max((end - begin) * ATTEMPT_WORK, threads());
        }
        if (now.made < stop) break;
        if (in_block(plan, now)) {
            snapshot(plan, state, planes, now.reached - 1);
            now.snapshot++;
        } else {
            sample(plan, state, planes, now.reached, hops);
            hops = now.snapshot = 0;
            now.finished = ++now.reached == plan[PLAN_TIMES];
        }
        budget -= (plan[PLAN_SIZE] + threads()) * ATTEMPT_WORK;
    }
    if (hops) add_to(state + STATE_HOPS, hops);
    if (thread() == 0) save_schedule(state, now);
    return now.finished;
}

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, 1) bundle(i64* memory, i64* table, i64 budget) {
    __shared__ BundleShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64* state = memory + mine.state;
    copy_together(shared.plan, plan, PLAN_END);
    if (thread() == 0) shared.choices = choices_of(plan);
    expand_key(shared.keys, plan + PLAN_KEY0);
    // The planes stay where they are if the host found them too large for shared memory.
    const bool in_shared = SWITCH(IN_SHARED, !mine.scratch);
    const int words = in_shared ? (int)plan[PLAN_SHARED_BUFFER_AT] : 0;
    i64* kept = state + plan[PLAN_LATTICE_AT];
    i64* planes = in_shared ? dynamic_shared() : kept;
    copy_together(planes, kept, words);
    barrier();
    Prepared* buffer = (Prepared*)(dynamic_shared() + words);
    const bool finished = advance_attempts(shared, state, (u64*)planes, buffer, budget);
    copy_together(kept, planes, words);
    if (thread() == 0) mine.finished = finished;
}
