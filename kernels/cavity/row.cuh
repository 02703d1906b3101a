// One row, by a whole block. The twin of row.py, which explains the method.
//
// Each thread sweeps a run of bonds from a guess of what enters it, and again whenever its neighbour's result
// has changed. A bond forgets what entered whenever it crosses first, so a few passes reach the fixed point,
// and that has the bits of one serial sweep.

constexpr float ENDLESS = (float)(1LL << ENDLESS_BITS);

template <typename Item>
struct alignas(VECTOR_ALIGNMENT) Four {
    Item of[4];
};

struct Law {
    float of[LAW_FLOATS];
};

// What a run hands on to its neighbours.
struct Handover {
    float two;   // how long the bond after it waits for its left 2
    float wait;  // that of its first bond, without a 2
};

struct CavityShared {
    Keys keys;
    Stretch by_warp[MAX_BLOCK_SIZE / WARP];
    Handover handovers[2][MAX_BLOCK_SIZE / WARP];  // the passes take turns, so that each has one barrier
    alignas(16) Law laws[3];  // of a uniform chain: at its first bond, in the bulk and at its last
    i64 plan[PLAN_TICKS];
    i64* state_at;
    const i64* plan_at;
    u32 replica;

    INLINE i64* state() const { return in_global(state_at); }
    INLINE const i64* whole_plan() const { return in_global(plan_at); }  // with its times and tables
};

// What the sweep to the right leaves in a bond's place in the new row, until its time is known.
struct alignas(8) FromLeft {
    float two;  // how long the bond waits for its left 2
    float gap;  // how much later it is ready than the next bond
};

struct Lattice {
    i64 *T, *P;  // for four rates, the rows also have the bonds -1, L and L + 1, at time 0
    u64* sums;
    float *variates, *zeros;  // for four rates
    float* mean_waits;        // for long particles
    Law bulk_law;             // of a uniform chain
    int L, begin, end;        // this thread's run

    INLINE FromLeft& from_left(int bond) const { return ((FromLeft*)T)[bond]; }
};

INLINE bool has_long_particles(const i64* plan) { return SWITCH(LONG_PARTICLES, plan[PLAN_FOOTPRINT] != 0); }

INLINE const Law* own_laws(const i64* whole_plan, const i64* plan) {
    return (const Law*)(whole_plan + plan[PLAN_LAWS]);
}

INLINE bool is_uneven(const i64* plan) { return SWITCH(UNEVEN, !plan[PLAN_IS_UNIFORM]); }

INLINE Law law_at(const CavityShared& shared, const Lattice& lattice, int bond) {
    if (is_uneven(shared.plan)) return own_laws(shared.whole_plan(), shared.plan)[bond];
    return shared.laws[bond == lattice.L - 1 ? 2 : min(bond, 1)];
}

// For a sweep that is past its first bond. It may be wrong at the far end, whose wait no bond is given.
INLINE Law inner_law(const CavityShared& shared, const Lattice& lattice, int bond) {
    return is_uneven(shared.plan) ? law_at(shared, lattice, bond) : lattice.bulk_law;
}

INLINE bool fits_an_int(i64 ticks) { return (int)(ticks >> 32) == (int)ticks >> 31; }

// The two conversions round as the CPU's do, but with 32 bits. Most cards are very slow at 64.
INLINE float as_float(i64 ticks) {
    if (fits_an_int(ticks)) return __int2float_rn((int)ticks);
    float unit = 1.0f;
#pragma unroll 1
    do {
        ticks = ticks >> 4 | ((ticks & 15) != 0);  // the lowest bit keeps a tie apart from what lies above it
        unit = __fmul_rn(unit, 16.0f);
    } while (!fits_an_int(ticks));
    return fminf(fmaxf(__fmul_rn(__int2float_rn((int)ticks), unit), -3 * ENDLESS), 4 * ENDLESS);
}

INLINE i64 as_ticks(float wait) {
    constexpr float WORD = (float)(1LL << 32);
    const float ticks = wait >= ENDLESS ? (float)NEVER : wait;
    const int high = __float2int_rz(__fmul_rn(ticks, 1 / WORD));
    return (i64)high << 32 | __float2uint_rn(__fmaf_rn(__int2float_rn(high), -WORD, ticks));
}

INLINE float wait_with_one(const Law& law, float variate, float delay, int later_wait) {
    const float left = __fmaf_rn(-law.of[RATE_11], delay, variate);
    return left > 0 ? __fmaf_rn(left, law.of[later_wait], delay) : __fmul_rn(variate, law.of[WAIT_11]);
}

// Written without a branch, since the lanes of a warp would take all three.
INLINE float wait_with_both(const Law& law, float variate, float two, float zero) {
    const float first = fminf(two, zero), second = fmaxf(two, zero);
    const float rate = two < zero ? law.of[RATE_21] : law.of[RATE_10];
    const float mean = two < zero ? law.of[WAIT_21] : law.of[WAIT_10];
    const float left = __fmaf_rn(-law.of[RATE_11], first, variate);
    const float rest = __fmaf_rn(rate, __fadd_rn(first, -second), left);
    const float after_one = __fmaf_rn(left, mean, first),
                after_both = __fmaf_rn(rest, law.of[WAIT_20], second);
    const float after_none = __fmul_rn(variate, law.of[WAIT_11]);
    return left > 0 ? (rest > 0 ? after_both : after_one) : after_none;
}

// Draw each bond's variate. A long particle's is turned into its wait at once, and put in the new row.
INLINE void draw_row(const CavityShared& shared, const Lattice& lattice, i64 row) {
#pragma unroll 1
    for (int group = thread(); 4 * group < lattice.L; group += threads()) {
        const Words words = row_words(shared.keys, PURPOSE_HOP, shared.replica, row, group);
        Four<float> variates;
#pragma unroll
        for (int j = 0; j < 4; j++)
            variates.of[j] = fmaxf(-log2_uniform(words.at(j)), 1.0f / (1 << LEAST_VARIATE_BITS));
        if (row < lattice.L) {  // a bond may have crossed this row by time 0
            const i64* begins = shared.state() + shared.plan[PLAN_BEGINS_AT];
#pragma unroll
            for (int j = 0; j < 4; j++) {
                if (row < begins[min(4 * group + j, lattice.L - 1)]) variates.of[j] = 0.0f;
            }
        }
        if (has_long_particles(shared.plan)) {
            const Four<float> means = ((const Four<float>*)lattice.mean_waits)[group];
            Four<i64> waits;
#pragma unroll
            for (int j = 0; j < 4; j++) waits.of[j] = as_ticks(__fmul_rn(variates.of[j], means.of[j]));
            ((Four<i64>*)lattice.T)[group] = waits;
        } else {
            ((Four<float>*)lattice.variates)[group] = variates;
        }
    }
    barrier();
}

// A particle may cross a bond once the one before it has crossed the bond a footprint on, or has left.
// Return whether a bond of this thread has passed the tick `due`.
INLINE bool next_long_particle(CavityShared& shared, const Lattice& lattice, i64 due) {
    const int footprint = (int)shared.plan[PLAN_FOOTPRINT];
    const auto freed = [&](int bond) { return lattice.P[min(bond + footprint, lattice.L - 1)]; };
    Stretch mine = {0, ORIGIN};
#pragma unroll 2
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        const i64 wait = lattice.T[bond];
        mine = {mine.total + wait, later(mine.earliest, freed(bond)) + wait};
    }
    mine = scan_lanes(mine, shared.by_warp);
    barrier();
    i64 time = arrival(mine, shared.by_warp, 0);
#pragma unroll 2
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        time = later(time, freed(bond)) + lattice.T[bond];  // only the ends can be closed, so none overflows
        lattice.T[bond] = sooner(time, NEVER);
        lattice.sums[bond] += lattice.P[bond];
    }
    return time > due;
}

// When each bond of a run is ready, from left to right: once it and its two neighbours have crossed.
struct Readiness {
    const i64* P;     // at the next bond
    i64 own, behind;  // its time, and the later of that and the time before

    INLINE explicit Readiness(const i64* first) : P(first), own(first[0]), behind(later(first[-1], own)) {}

    INLINE i64 next() {
        const i64 ahead = *++P, ready = later(behind, ahead);
        behind = later(own, ahead), own = ahead;
        return ready;
    }
};

// How long a bond waits for its right 0, given the `wait` of the next bond.
INLINE float zero_after(const Lattice& lattice, int bond, float wait) {
    return fmaxf(__fadd_rn(wait, -lattice.from_left(bond).gap), 0.0f);
}

// Sweep this thread's run from left to right for the first time, and find its gaps on the way.
INLINE float sweep_right(const CavityShared& shared, const Lattice& lattice, float two) {
    Readiness readiness(lattice.P + lattice.begin);
    i64 ready = readiness.next();
    const auto cross = [&](int bond, const Law& law) {
        const i64 next_ready = readiness.next();
        const float gap = as_float(ready - next_ready);
        const float wait = wait_with_one(law, lattice.variates[bond], two, WAIT_21);
        lattice.from_left(bond) = {two, gap};
        two = fmaxf(__fadd_rn(wait, gap), 0.0f);
        ready = next_ready;
    };
    cross(lattice.begin, law_at(shared, lattice, lattice.begin));
#pragma unroll 2
    for (int bond = lattice.begin + 1; bond < lattice.end; bond++)
        cross(bond, inner_law(shared, lattice, bond));
    return two;
}

// The same from right to left, given the `wait` of the bond after the run.
INLINE float sweep_left(const CavityShared& shared, const Lattice& lattice, float wait) {
    const auto cross = [&](int bond, const Law& law) {
        const float zero = zero_after(lattice, bond, wait);
        wait = wait_with_one(law, lattice.variates[bond], zero, WAIT_10);
        lattice.zeros[bond] = zero;
    };
    cross(lattice.end - 1, law_at(shared, lattice, lattice.end - 1));
#pragma unroll 2
    for (int bond = lattice.end - 2; bond >= lattice.begin; bond--)
        cross(bond, inner_law(shared, lattice, bond));
    return wait;
}

// Sweep again, for as long as that changes anything. If it stops, the run hands on what it did `before`.
INLINE float mend_right(const CavityShared& shared, const Lattice& lattice, float two, float before) {
#pragma unroll 1
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        const FromLeft old = lattice.from_left(bond);
        if (old.two == two) return before;
        lattice.from_left(bond).two = two;
        const float wait =
            wait_with_one(inner_law(shared, lattice, bond), lattice.variates[bond], two, WAIT_21);
        two = fmaxf(__fadd_rn(wait, old.gap), 0.0f);
    }
    return two;
}

INLINE float mend_left(const CavityShared& shared, const Lattice& lattice, float wait, float before) {
#pragma unroll 1
    for (int bond = lattice.end - 1; bond >= lattice.begin; bond--) {
        const float zero = zero_after(lattice, bond, wait);
        if (lattice.zeros[bond] == zero) return before;
        lattice.zeros[bond] = zero;
        wait = wait_with_one(inner_law(shared, lattice, bond), lattice.variates[bond], zero, WAIT_10);
    }
    return wait;
}

// Find how long each bond waits for its two neighbours.
INLINE void find_delays(CavityShared& shared, const Lattice& lattice) {
    // A reservoir is there at once. No gap outweighs such a wait.
    const Handover reservoirs = {0.0f, -4 * ENDLESS};
    const bool is_first = lattice.begin == 0, is_last = lattice.end == lattice.L;
    const bool has_run = lattice.begin < lattice.end;
    Handover mine = reservoirs;
    if (has_run) {
        mine.two = sweep_right(shared, lattice, is_first ? reservoirs.two : ENDLESS);
        mine.wait = sweep_left(shared, lattice, is_last ? reservoirs.wait : ENDLESS);
    }
    bool has_changed = true;
#pragma unroll 1
    for (int turn = 0;; turn ^= 1) {
        Handover* by_warp = shared.handovers[turn];
        if (lane() == WARP - 1) by_warp[warp()].two = mine.two;
        if (lane() == 0) by_warp[warp()].wait = mine.wait;
        if (!barrier_any(has_changed)) return;
        Handover given = {from_lane(mine.two, lane() - 1), from_lane(mine.wait, lane() + 1)};
        if (lane() == 0 && !is_first) given.two = by_warp[warp() - 1].two;
        if (lane() == WARP - 1 && !is_last) given.wait = by_warp[warp() + 1].wait;
        const Handover before = mine;
        if (has_run && !is_first) mine.two = mend_right(shared, lattice, given.two, before.two);
        if (!is_last) mine.wait = mend_left(shared, lattice, given.wait, before.wait);
        has_changed = (mine.two != before.two && !is_last) || (mine.wait != before.wait && !is_first);
    }
}

// Return whether a bond of this thread has passed the tick `due`.
INLINE bool next_row(CavityShared& shared, const Lattice& lattice, i64 due) {
    find_delays(shared, lattice);
    Readiness readiness(lattice.P + lattice.begin);
    bool is_due = false;
#pragma unroll 2
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        lattice.sums[bond] += readiness.own;
        const float wait = wait_with_both(law_at(shared, lattice, bond), lattice.variates[bond],
                                          lattice.from_left(bond).two, lattice.zeros[bond]);
        const i64 time = sooner(readiness.next() + as_ticks(wait), NEVER);
        lattice.T[bond] = time;
        is_due |= time > due;
    }
    return is_due;
}
