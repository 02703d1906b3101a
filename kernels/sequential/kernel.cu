// The `sequential` kernel: attempts and their observers, one lattice to a block. The twin of kernel.py.

constexpr int MOST_WORK = 1 << 30;  // in a launch, so that its counts fit in 32 bits
constexpr int SERIAL_WORK = 52;  // what an attempt costs on one thread, over its share of a parallel run

INLINE int lattice_words(const i64* plan) { return (int)(plan[PLAN_SIZE] * plan[PLAN_SITE_BYTES]) / 8 + 1; }

template <typename Sites>
INLINE void copy_lattice(const i64* plan, i64* copies, i64 index, const Sites& lattice) {
    copy_together((decltype(lattice.tau))(copies + index * lattice_words(plan)), lattice.tau, lattice.L);
}

INLINE i64 next_sample(const i64* plan, const i64* state) {
    return plan[PLAN_SAMPLES] ? state[plan[PLAN_SAMPLES_AT] + state[STATE_SAMPLES_DONE]] : NO_SAMPLE;
}

template <typename Sites>
INLINE void take_samples(SequentialShared& shared, const Sites& lattice) {
    i64* state = shared.state;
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
INLINE void snapshot(const i64* plan, i64* state, const Sites& lattice, i64 window, i64 weight, int& near) {
    const int L = lattice.L, kinds = (int)plan[PLAN_RESERVOIR] + 1;
    for (int site = thread(); site < L; site += threads()) {
        const int m = lattice.tau[site];
        if (plan[PLAN_PAIRS_AT]) {
            const i64 pair = ((window * L + site) * kinds + m) * kinds + lattice.tau[lattice.right_of(site)];
            add_to(state + plan[PLAN_PAIRS_AT] + pair, weight);
        } else {
            add_to(state + plan[PLAN_DENSITY_AT] + window * plan[PLAN_SPAN] + site, weight * m);
        }
    }
    if constexpr (Sites::IS_LARGE) {
        count_occupations(lattice, state, window, weight);
    } else if (thread() == 0 && plan[PLAN_POSITIONS_AT]) {
        const Shock shock = locate_shock(lattice, near);
        add_to(state + plan[PLAN_POSITIONS_AT] + window * 2 * L + shock.S2 + shock.S0, weight);
        add_to(state + plan[PLAN_GAPS_AT] + window * (L + 1) + shock.S0 - shock.S2, weight);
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
// no attempt touches it. Each thread looks at one site, once the run's first claims are in.
template <typename Sites>
INLINE bool target_is_guarded(const SequentialShared& shared, const Sites& lattice, int round) {
    const int target = (int)shared.plan[PLAN_TARGET];
    const bool rightward = shared.plan[PLAN_DIRECTION] > 0;
    const int site = rightward ? target / 2 - thread() : (target + 1) / 2 + thread();
    return barrier_any(site >= 1 && site < lattice.L && lattice.tau[site] == (rightward ? 0 : 2) &&
                       shared.claims[site & (CLAIMS - 1)] >= lowest_ticket(round) + MAX_BLOCK_SIZE);
}

// One thread makes the run in order. Return the index of the attempt that reaches the target, or -1.
INLINE int attempt_until_hit(SequentialShared& shared, const Lattice& lattice, const Buffer& buffer,
                             int begin, int end) {
    if (thread() == 0) {
        const int target = (int)shared.plan[PLAN_TARGET], direction = (int)shared.plan[PLAN_DIRECTION];
        Shock shock = locate_shock(lattice, target / 2);
        int hit = -1;
        for (int index = begin; index < end && hit < 0; index++) {
            const Attempt attempt = attempt_at(shared, buffer, lattice.wrap, index);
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

// Return whether the replica is finished.
template <typename Sites>
INLINE bool advance_attempts(SequentialShared& shared, const Sites& lattice, int budget) {
    const i64* plan = shared.plan;
    const int L = lattice.L;
    i64* const& state = shared.state;
    const bool has_target = !Sites::IS_LARGE && plan[PLAN_DIRECTION] != 0;
    Schedule now = {state[STATE_STEP], state[STATE_SNAPSHOT], (int)state[STATE_REACHED], false};
    Buffer buffer = {(u32*)dynamic_shared(), -4 * MAX_BLOCK_SIZE, (int)plan[PLAN_WIDE]};
    int round;
    begin_epoch(shared.claims, round);
    bool jammed = is_jammed(lattice, state);
    int hops = 0, moved = 0, unchecked = 0;
    while (budget > 0 && !now.finished) {
        const bool has_times_left = has_target || now.reached < plan[PLAN_TIMES];
        i64 stop = shared.next_sample;
        if (has_times_left) stop = sooner(next_stop(plan, state, now), stop);
        if (jammed) now.made = stop;
        while (now.made < stop && budget > 0) {
            if (unchecked >= JAM_SWEEPS * L) {
                unchecked = 0;
                jammed = is_jammed(lattice, state);
                if (jammed) {
                    now.made = stop;
                    break;
                }
            }
            if (now.made >= buffer.begin + buffer.capacity())
                draw_attempts(shared.keys, shared.replica, now.made, buffer);
            if (round >= ROUNDS_PER_EPOCH) begin_epoch(shared.claims, round);
            const int begin = (int)(now.made - buffer.begin);
            int end = (int)sooner(stop - buffer.begin, min(begin + threads(), buffer.capacity()));
            const bool pending = begin + thread() < end;
            const Attempt attempt = attempt_at(shared, buffer, lattice.wrap, begin + pending * thread());
            claim_sites(shared.claims, attempt, thread(), pending, round);
            if (!has_target || target_is_guarded(shared, lattice, round)) {
                const int step = commit_run(shared.claims, attempt, thread(), pending, round, [&] {
                    if constexpr (Sites::IS_LARGE) return attempt_one(lattice, attempt, moved);
                    else return attempt_one(lattice, attempt);
                });
                if (step && plan[PLAN_COUNTERS_AT]) count_step(shared, state, attempt.bond, step);
                hops += step;
            } else if constexpr (!Sites::IS_LARGE) {
                const int hit = attempt_until_hit(shared, lattice, buffer, begin, end);
                round++;
                budget -= SERIAL_WORK * (end - begin);
                if (hit >= 0) {
                    end = hit + 1;
                    stop = buffer.begin + end;
                    if (thread() == 0) state[STATE_HIT] = stop;
                }
            }
            now.made += end - begin;
            unchecked += end - begin;
            budget -= threads();
        }
        if (now.made < stop) break;
        if (has_target) {
            now.finished = true;
            break;
        }
        if (stop == shared.next_sample) {
            take_samples(shared, lattice);
        } else if (in_block(plan, now)) {
            const i64 weight = jammed ? plan[PLAN_SNAPSHOTS] - now.snapshot : 1;
            snapshot(plan, state, lattice, now.reached - 1, weight, shared.near);
            now.snapshot += weight;
        } else {
            if (hops) add_to(state + STATE_HOPS, hops);
            if (moved) add_to(state + STATE_MOVED, moved);
            sample(shared, state, lattice, now.reached++, shared.near);
            now.snapshot = hops = moved = 0;
        }
        now.finished = now.reached == plan[PLAN_TIMES] && shared.next_sample == NO_SAMPLE;
        budget -= L + threads();
    }
    if (hops && !has_target) add_to(state + STATE_HOPS, hops);
    if (moved) add_to(state + STATE_MOVED, moved);
    if (thread() == 0) save_schedule(state, now);
    return now.finished;
}

// The table of large sites stays in the plan.
INLINE bool advance_lattice(SequentialShared& shared, i64* sites, const i64* small_moves,
                            const i64* large_moves, int budget) {
    const i64* plan = shared.plan;
    const int L = (int)plan[PLAN_SIZE], wrap = L + 1 - (int)plan[PLAN_RING];
    if (plan[PLAN_SITE_BYTES] > 1)
        return advance_attempts(shared, LargeSites{(u32*)sites, large_moves, plan, L, wrap}, budget);
    const Lattice lattice = {(u8*)sites, small_moves, L, wrap, (int)plan[PLAN_RESERVOIR], (int)plan[PLAN_DEPTH]};
    return advance_attempts(shared, lattice, budget);
}

// Two blocks of the largest size hold a thread to 64 registers, which Pascal and Volta would spill.
#if __CUDA_ARCH__ < 750
constexpr int RESIDENT_BLOCKS = 1;
#else
constexpr int RESIDENT_BLOCKS = 2;
#endif

extern "C" __global__ void __launch_bounds__(MAX_BLOCK_SIZE, RESIDENT_BLOCKS)
    sequential(i64* memory, i64* table, i64 budget) {
    __shared__ SequentialShared shared;
    Assignment& mine = ((Assignment*)table)[blockIdx.x];
    const i64* plan = memory + mine.plan;
    i64* state = memory + mine.state;
    copy_together(shared.plan, plan, PLAN_END);
    if (thread() == 0) {
        shared.choices = choices_of(plan);
        shared.watched = plan + plan[PLAN_WATCHED];
        shared.state = state;
        shared.next_sample = next_sample(plan, state);
        shared.replica = (u32)state[STATE_REPLICA];
        shared.near = (int)plan[PLAN_SIZE] / 2;
    }
    expand_key(shared.keys, plan + PLAN_KEY0);
    // The lattice and the table follow the Philox buffer, unless they are too large for shared memory.
    i64 *kept = state + plan[PLAN_LATTICE_AT], *staged = dynamic_shared() + 2 * (threads() + PLANE_PADDING);
    const int words = mine.scratch ? 0 : lattice_words(plan);
    const i64* moves = plan + plan[PLAN_MOVES];
    const int kinds = mine.scratch || plan[PLAN_SITE_BYTES] > 1 ? 0 : (int)plan[PLAN_RESERVOIR] + 1;
    copy_together(staged, kept, words);
    copy_together(staged + words, moves, kinds * kinds * (int)plan[PLAN_DEPTH]);
    barrier();
    const int work = (int)sooner(budget, MOST_WORK);
    const bool finished = mine.scratch ? advance_lattice(shared, kept, moves, moves, work)
                                       : advance_lattice(shared, staged, staged + words, moves, work);
    copy_together(kept, staged, words);
    if (thread() == 0) mine.finished = finished;
}
