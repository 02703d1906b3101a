// The `sequential` kernel: attempts and their observers, one lattice to a block. The twin of kernel.py.

constexpr int MOST_WORK = 1 << 30;  // in a launch, so that its counts fit in 32 bits
constexpr int SERIAL_WORK = 52;  // what an attempt costs on one thread, over its share of a parallel run
constexpr int GUARD_REACH = 512;  // sites. To look further would cost more than a run on one thread.

INLINE int lattice_words(const i64* plan) { return (int)(plan[PLAN_SIZE] * plan[PLAN_SITE_BYTES]) / 8 + 1; }

template <typename Sites>
INLINE void copy_lattice(const i64* plan, i64* copies, i64 index, const Sites& lattice) {
    copy_together((decltype(lattice.tau))(copies + index * lattice_words(plan)), lattice.tau, lattice.L);
}

INLINE i64 next_sample(const i64* plan, const i64* state) {
    return plan[PLAN_SAMPLES] ? state[plan[PLAN_SAMPLES_AT] + state[STATE_SAMPLES_DONE]] : NO_SAMPLE;
}

template <typename Sites>
INLINE void take_samples(SequentialShared& shared, i64* state, const Sites& lattice) {
    copy_lattice(shared.plan, state + shared.plan[PLAN_SEEN_AT], state[STATE_SAMPLES_DONE], lattice);
    barrier();
    if (thread() == 0) {
        state[STATE_SAMPLES_DONE]++;
        shared.next_sample = next_sample(shared.plan, state);
    }
    barrier();
}

struct Shock {
    int S2, S0;
};

INLINE Shock locate_shock(const Lattice& lattice, int near) {
    int site = max(near, 1);
    while (site < lattice.L && lattice.tau[site] != 0) site++;
    int S2 = site - 1;
    while (S2 > 0 && lattice.tau[S2] != 2) S2--;
    int S0 = S2 + 1;
    while (S0 < lattice.L && lattice.tau[S0] != 0) S0++;
    return {S2, S0};
}

template <typename Sites>
INLINE void snapshot(const i64* plan, i64* state, const Sites& lattice, i64 time_block, i64 weight,
                     int& near) {
    const int L = lattice.L, kinds = (int)plan[PLAN_RESERVOIR] + 1;
    for (int site = thread(); site < L; site += threads()) {
        const int m = lattice.tau[site];
        if (plan[PLAN_PAIRS_AT]) {
            const int n = lattice.tau[right_of(site, lattice.wrap)];
            const i64 pair = ((time_block * L + site) * kinds + m) * kinds + n;
            add_to(state + plan[PLAN_PAIRS_AT] + pair, weight);
        } else {
            add_to(state + plan[PLAN_DENSITY_AT] + time_block * plan[PLAN_SPAN] + site, weight * m);
        }
    }
    if constexpr (Sites::IS_LARGE) {
        count_occupations(lattice, state, time_block, weight);
    } else if (thread() == 0 && plan[PLAN_POSITIONS_AT]) {
        const Shock shock = locate_shock(lattice, near);
        add_to(state + plan[PLAN_POSITIONS_AT] + time_block * 2 * L + shock.S2 + shock.S0, weight);
        add_to(state + plan[PLAN_GAPS_AT] + time_block * (L + 1) + shock.S0 - shock.S2, weight);
        near = shock.S2;
    }
}

// Only the bonds from the first watched one to the last keep their own steps.
INLINE void count_step(const SequentialShared& shared, i64* state, int bond, int step) {
    if (bond >= shared.watched[0] && bond <= shared.watched[shared.plan[PLAN_WATCHED_COUNT] - 1])
        add_to(state + shared.plan[PLAN_COUNTERS_AT] + bond, step);
}

template <typename Sites>
INLINE void sample(const SequentialShared& shared, i64* state, const Sites& lattice, i64 index, int& near) {
    const i64* plan = shared.plan;
    if (plan[PLAN_TAU_AT]) copy_lattice(plan, state + plan[PLAN_TAU_AT], index, lattice);
    barrier();  // every thread's hops are in
    const int watched = (int)plan[PLAN_WATCHED_COUNT];
#pragma unroll 1
    for (int each = thread(); each < watched; each += threads())
        state[plan[PLAN_CROSSINGS_AT] + index * watched + each] =
            state[plan[PLAN_COUNTERS_AT] + shared.watched[each]];
    if (thread() == 0) {
        if constexpr (Sites::IS_LARGE) {
            if (index > 0 || !plan[PLAN_SNAPSHOTS]) state[STATE_MOVED_IN_ALL] += state[STATE_MOVED];
            state[STATE_MOVED] = 0;
        } else if (plan[PLAN_SHOCK_AT]) {
            const Shock shock = locate_shock(lattice, near);
            state[plan[PLAN_SHOCK_AT] + index] = shock.S2 + shock.S0;
            near = shock.S2;
        }
        if (plan[PLAN_HOPS_AT] && index > 0) state[plan[PLAN_HOPS_AT] + index - 1] = state[STATE_HOPS];
        if (plan[PLAN_CROSSINGS_AT] && !watched)  // then the hops count from time 0
            state[plan[PLAN_CROSSINGS_AT] + index] = state[STATE_HOPS];
        else
            state[STATE_HOPS] = 0;
    }
    barrier();
}

// A 0 short of a target on the right, or a 2 short of one on the left, holds the shock back for as long as
// no attempt touches it. The threads look for one near the target, once the run has been announced.
template <typename Order>
INLINE bool target_is_guarded(const SequentialShared& shared, const Lattice& lattice, const Order& order) {
    const int target = (int)shared.plan[PLAN_TARGET];
    const bool rightward = shared.plan[PLAN_DIRECTION] > 0;
    const auto has_guard = [&](int nearest) {
        const int site = rightward ? target / 2 - nearest - thread() : (target + 1) / 2 + nearest + thread();
        return barrier_any(site >= 1 && site < lattice.L && lattice.tau[site] == (rightward ? 0 : 2) &&
                           !order.may_touch(site));
    };
    if (has_guard(0)) return true;
    const int reach = min(rightward ? target / 2 : lattice.L - target / 2, GUARD_REACH);
#pragma unroll 1
    for (int nearest = threads(); nearest < reach; nearest += threads())
        if (has_guard(nearest)) return true;
    return false;
}

// One thread makes the run in order. Return the index of the attempt that reaches the target, or -1.
INLINE int attempt_until_hit(SequentialShared& shared, const Lattice& lattice, const Series& series,
                             int begin, int end) {
    if (thread() == 0) {
        const int target = (int)shared.plan[PLAN_TARGET], direction = (int)shared.plan[PLAN_DIRECTION];
        Shock shock = locate_shock(lattice, target / 2);
        int hit = -1;
        for (int index = begin; index < end && hit < 0; index++) {
            const Attempt attempt = series.at(index, lattice.wrap);
            if (attempt_one(lattice, attempt) && attempt.bond >= shock.S2 - 1 &&
                attempt.bond <= shock.S0) {
                shock = locate_shock(lattice, shock.S2);
                if (direction * (shock.S2 + shock.S0 - target) >= 0) hit = index;
            }
        }
        shared.hit = hit;
    }
    barrier();
    return shared.hit;
}

INLINE bool has_target(const i64* plan) { return SWITCH(TARGET, plan[PLAN_DIRECTION] != 0); }

// What the attempts of one thread have done since it was last added to the state.
struct Tally {
    int hops, moved;
    u32 last_change;  // the low bits of that attempt's number
};

INLINE bool freezes(const i64* plan) { return SWITCH(FREEZES, plan[PLAN_FREEZES] != 0); }

INLINE void add_to_state(i64* state, Tally& tally) {
    if (tally.hops) add_to(state + STATE_HOPS, tally.hops);
    if (tally.moved) add_to(state + STATE_MOVED, tally.moved);
    tally.hops = tally.moved = 0;
}

// At the end of a launch, while the state still counts the attempts before it. It has made fewer than 2^32.
INLINE void save_last_change(SequentialShared& shared, i64* state, const Tally& tally) {
    claim(&shared.latest, ~(tally.last_change - (u32)state[STATE_STEP]));
    barrier();
    if (thread() == 0 && ~shared.latest) state[STATE_LAST_CHANGE] = state[STATE_STEP] + ~shared.latest;
}

// Make a series run by run. Return whether it reaches the target, which then ends it. `before` has
// the low bits of the count of earlier attempts.
template <typename Sites, typename Order>
INLINE bool make_series(SequentialShared& shared, i64* state, const Sites& lattice, Order& order,
                        Series& series, u32 before, Tally& tally, int& budget) {
#pragma unroll 1
    for (int first = 0; first < series.end; first += order.attempts()) {
        const int index = first + thread();
        const bool is_due = index >= series.begin && index < series.end;
        const Attempt attempt = series.at(index, lattice.wrap);
        order.announce(attempt, is_due);
        bool is_serial = false;
        if constexpr (!Sites::IS_LARGE)
            is_serial = has_target(shared.plan) && !target_is_guarded(shared, lattice, order);
        int step = 0;
        order.commit(attempt, is_due && !is_serial, [&] {
            const u32 m = lattice.tau[attempt.bond], n = lattice.tau[attempt.right];
            if constexpr (Sites::IS_LARGE) step = attempt_one(lattice, attempt, tally.moved);
            else step = attempt_one(lattice, attempt);
            if (freezes(shared.plan) && (lattice.tau[attempt.bond] != m || lattice.tau[attempt.right] != n))
                tally.last_change = before + (index - series.begin) + 1;
        });
        if (SWITCH(COUNTERS, shared.plan[PLAN_COUNTERS_AT]) && step)
            count_step(shared, state, attempt.bond, step);
        tally.hops += step;
        if constexpr (!Sites::IS_LARGE) {
            if (!is_serial) continue;
            const int begin = max(first, series.begin), end = min(first + order.attempts(), series.end);
            const int hit = attempt_until_hit(shared, lattice, series, begin, end);
            budget -= SERIAL_WORK * (end - begin);
            if (hit < 0) continue;
            series.end = hit + 1;
            return true;
        }
    }
    return false;
}

// Return whether the replica is finished. `buffer` holds a series, and then its order.
template <typename Sites>
INLINE bool advance_attempts(SequentialShared& shared, i64* state, const Sites& lattice, FourDrawn* buffer,
                             int budget) {
    const i64* plan = shared.plan;
    const int L = lattice.L;
    Schedule now = {state[STATE_STEP], state[STATE_SNAPSHOT], (int)state[STATE_REACHED], false};
    const LaneMasks masks = {(u32*)(buffer + WARP), lattice.wrap};
    Claims<CLAIMS> claims = {(u32*)(buffer + threads())};
    if (threads() == WARP) fill_together(masks.masks, 0u, MASKS);
    bool jammed = is_jammed(shared, lattice, state);
    Tally tally = {0, 0, (u32)now.made};
    int unchecked = 0;
    while (budget > 0 && !now.finished) {
        const bool has_times_left = has_target(plan) || now.reached < plan[PLAN_TIMES];
        i64 stop = shared.next_sample;
        if (has_times_left) stop = sooner(next_stop(plan, state, now), stop);
        if (jammed) now.made = stop;
        while (now.made < stop && budget > 0) {
            if (unchecked >= JAM_SWEEPS * L) {
                unchecked = 0;
                jammed = is_jammed(shared, lattice, state);
                if (jammed) {
                    now.made = stop;
                    break;
                }
            }
            Series series = draw_series(shared, buffer, now.made, stop - now.made);
            const u32 before = (u32)now.made;
            const bool has_hit =
                threads() == WARP ? make_series(shared, state, lattice, masks, series, before, tally, budget)
                                  : make_series(shared, state, lattice, claims, series, before, tally, budget);
            const int made = series.end - series.begin;
            now.made += made;
            unchecked += made;
            budget -= max(made, threads());
            if (has_hit) {
                stop = now.made;
                if (thread() == 0) state[STATE_HIT] = stop;
            }
        }
        if (now.made < stop) break;
        if (has_target(plan)) {
            now.finished = true;
            break;
        }
        if (stop == shared.next_sample) {
            take_samples(shared, state, lattice);
        } else if (in_block(plan, now)) {
            const i64 weight = jammed ? plan[PLAN_SNAPSHOTS] - now.snapshot : 1;
            snapshot(plan, state, lattice, now.reached - 1, weight, shared.near);
            now.snapshot += weight;
        } else {
            add_to_state(state, tally);
            sample(shared, state, lattice, now.reached++, shared.near);
            now.snapshot = 0;
        }
        now.finished = now.reached == plan[PLAN_TIMES] && shared.next_sample == NO_SAMPLE;
        budget -= L + threads();
    }
    if (!has_target(plan)) add_to_state(state, tally);
    if (freezes(plan)) save_last_change(shared, state, tally);
    if (thread() == 0) save_schedule(state, now);
    return now.finished;
}

// Two blocks of the largest size hold a thread to 64 registers. The general kernel needs more.
#ifdef SPECIALISED
constexpr int RESIDENT_BLOCKS = 2;
#else
constexpr int RESIDENT_BLOCKS = 1;
#endif

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, RESIDENT_BLOCKS)
    sequential(i64* memory, i64* table, i64 budget) {
    __shared__ SequentialShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64* state = memory + mine.state;
    copy_together(shared.plan, plan, PLAN_SHARED_WORDS);
    if (thread() == 0) {
        shared.choices = choices_of(plan);
        shared.watched = plan + plan[PLAN_WATCHED];
        shared.next_sample = next_sample(plan, state);
        shared.replica = (u32)state[STATE_REPLICA];
        shared.latest = ~0u;
        shared.near = (int)plan[PLAN_SIZE] / 2;
    }
    expand_key(shared.keys, plan + PLAN_KEY0);

    // The lattice and the table stay where they are if the host found them too large for shared memory.
    const bool in_shared = SWITCH(IN_SHARED, !mine.scratch);
    const int moves_at = (int)plan[PLAN_SHARED_MOVES_AT], buffer_at = (int)plan[PLAN_SHARED_BUFFER_AT];
    i64* sites = in_shared ? dynamic_shared() : state + plan[PLAN_LATTICE_AT];
    const i64* moves = plan + plan[PLAN_MOVES];
    FourDrawn* buffer = (FourDrawn*)(dynamic_shared() + (in_shared ? buffer_at : 0));
    if (in_shared) {
        copy_together(sites, state + plan[PLAN_LATTICE_AT], lattice_words(plan));
        copy_together(dynamic_shared() + moves_at, moves, buffer_at - moves_at);
    }
    barrier();

    const int work = (int)sooner(budget, MOST_WORK);
    const int L = (int)plan[PLAN_SIZE], wrap = L + 1 - SWITCH(RING, (int)plan[PLAN_RING]);
    bool finished;
    if (SWITCH(LARGE_SITES, plan[PLAN_SITE_BYTES] > 1)) {
        const LargeSites lattice = {(u32*)sites, moves, shared.plan, L, wrap};
        finished = advance_attempts(shared, state, lattice, buffer, work);
    } else {
        if (in_shared) moves = dynamic_shared() + moves_at;
        const int depth = (int)plan[PLAN_DEPTH], kinds = (int)plan[PLAN_RESERVOIR] + 1;
        const Lattice lattice = {(u8*)sites, moves, L, wrap, 8 * kinds * depth, 8 * depth};
        finished = advance_attempts(shared, state, lattice, buffer, work);
    }
    if (in_shared) copy_together(state + shared.plan[PLAN_LATTICE_AT], sites, lattice_words(shared.plan));
    if (thread() == 0) mine.finished = finished;
}
