// One row, by a whole block. The twin of row.py, which explains the method.
//
// Each thread sweeps a run of bonds from a guess of what enters it, and again whenever its neighbour's result
// has changed. A bond forgets what entered whenever it crosses first, so a few passes reach the fixed point,
// and that has the bits of one serial sweep.

constexpr float ENDLESS = (float)(1LL << ENDLESS_BITS);

struct Lattice {
    i64 *T, *P, *sums;  // the rows also have the bonds -1 and L, which always hold time 0
    float *variates, *gaps, *twos, *zeros;
    const float* laws;
    int L, begin, end;  // this thread's run
};

INLINE i64 ready(const i64* P, int bond) { return later(later(P[bond - 1], P[bond]), P[bond + 1]); }

INLINE float as_float(i64 ticks) {
    return fminf(
        __double2float_rn(__dadd_rn(__longlong_as_double(ticks + MAGIC), -__longlong_as_double(MAGIC))),
        4 * ENDLESS);
}

INLINE i64 as_ticks(float wait) {
    return wait >= ENDLESS ? NEVER
                           : __double_as_longlong(__dadd_rn(wait, __longlong_as_double(MAGIC))) - MAGIC;
}

INLINE float wait_with_one(const float* law, float variate, float delay, int later_wait) {
    const float left = __fmaf_rn(-law[RATE_11], delay, variate);
    return left > 0 ? __fmaf_rn(left, law[later_wait], delay) : __fmul_rn(variate, law[WAIT_11]);
}

INLINE float wait_with_both(const float* law, float variate, float two, float zero) {
    const float first = fminf(two, zero), second = fmaxf(two, zero);
    const float left = __fmaf_rn(-law[RATE_11], first, variate);
    if (left <= 0) return __fmul_rn(variate, law[WAIT_11]);
    const float rest = __fmaf_rn(law[two < zero ? RATE_21 : RATE_10], __fadd_rn(first, -second), left);
    if (rest > 0) return __fmaf_rn(rest, law[WAIT_20], second);
    return __fmaf_rn(left, law[two < zero ? WAIT_21 : WAIT_10], first);
}

// Sweep this thread's run with STEP +1 or -1, from `delay`. Return whether what leaves it has changed.
template <int STEP>
INLINE bool sweep(const Lattice& lattice, float delay, bool is_first) {
    float* delays = STEP > 0 ? lattice.twos : lattice.zeros;
    const int count = lattice.end - lattice.begin;
#pragma unroll 1
    for (int done = 0, bond = STEP > 0 ? lattice.begin : lattice.end - 1; done < count;
         done++, bond += STEP) {
        if (bond + STEP < 0 || bond + STEP == lattice.L) return false;
        const float wait = wait_with_one(lattice.laws + bond * LAW_FLOATS, lattice.variates[bond], delay,
                                         STEP > 0 ? WAIT_21 : WAIT_10);
        delay = fmaxf(__fadd_rn(wait, STEP > 0 ? lattice.gaps[bond] : -lattice.gaps[bond - 1]), 0.0f);
        if (!is_first && delays[bond + STEP] == delay) return false;
        delays[bond + STEP] = delay;
    }
    return count > 0;
}

INLINE void draw_row(const Lattice& lattice, const Keys& keys, const i64* begins, u32 replica, i64 row) {
#pragma unroll 1
    for (int group = thread(); 4 * group < lattice.L; group += threads()) {
        const Words words =
            philox({(u32)group, (u32)row, PURPOSE_HOP << PURPOSE_SHIFT | (u32)(row >> 32), replica}, keys);
#pragma unroll
        for (int index = 0; index < 4; index++) {
            const int bond = 4 * group + index;
            if (bond >= lattice.L) break;
            const float variate = fmaxf(-log2_uniform(words.at(index)), 1.0f / (1 << LEAST_VARIATE_BITS));
            lattice.variates[bond] = row < lattice.L && row < begins[bond] ? 0.0f : variate;
            if (bond + 1 < lattice.L)
                lattice.gaps[bond] = as_float(ready(lattice.P, bond) - ready(lattice.P, bond + 1));
        }
    }
    barrier();
}

// A particle may cross a bond once the one before it has crossed the bond a footprint on, or has left.
INLINE void next_long_particle(const Lattice& lattice, int footprint, Stretch* by_warp) {
    const auto wait = [&](int bond) {
        return as_ticks(__fmul_rn(lattice.variates[bond], lattice.laws[bond * LAW_FLOATS + WAIT_10]));
    };
    const auto crosses = [&](int bond, i64 time) {
        return later(time, lattice.P[min(bond + footprint, lattice.L - 1)]) + wait(bond);
    };
    Stretch mine = {0, ORIGIN};
#pragma unroll 1
    for (int bond = lattice.begin; bond < lattice.end; bond++)
        mine = {mine.total + wait(bond), crosses(bond, mine.earliest)};
    i64 time = scan_arrivals(mine, threads(), by_warp).two;
#pragma unroll 1
    for (int bond = lattice.begin; bond < lattice.end; bond++) {
        time = crosses(bond, time);  // only the ends can be closed, so this does not overflow
        lattice.T[bond] = sooner(time, NEVER);
        lattice.sums[bond] = (i64)((u64)lattice.sums[bond] + (u64)lattice.P[bond]);
    }
    barrier();
}

INLINE void next_row(const Lattice& lattice) {
    float two = ENDLESS, zero = ENDLESS;
    sweep<+1>(lattice, two, true);
    sweep<-1>(lattice, zero, true);
    barrier();
    bool has_changed;
    do {
        const bool has_run = lattice.begin < lattice.end;
        const float new_two = has_run ? lattice.twos[lattice.begin] : two;
        const float new_zero = has_run ? lattice.zeros[lattice.end - 1] : zero;
        barrier();
        has_changed = new_two != two && sweep<+1>(lattice, new_two, false);
        has_changed |= new_zero != zero && sweep<-1>(lattice, new_zero, false);
        two = new_two, zero = new_zero;
    } while (barrier_any(has_changed));

#pragma unroll 1
    for (int bond = thread(); bond < lattice.L; bond += threads()) {
        const float wait = wait_with_both(lattice.laws + bond * LAW_FLOATS, lattice.variates[bond],
                                          lattice.twos[bond], lattice.zeros[bond]);
        lattice.T[bond] = sooner(ready(lattice.P, bond) + as_ticks(wait), NEVER);
        lattice.sums[bond] = (i64)((u64)lattice.sums[bond] + (u64)lattice.P[bond]);
    }
    barrier();
}
