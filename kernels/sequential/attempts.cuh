// Attempts of the `sequential` engine: drawn by a whole block, and made one by one. The twin of attempts.py.

struct SequentialShared {
    Keys keys;
    i64 plan[PLAN_SHARED_WORDS];
    const i64 *choices, *watched;
    // These would not fit in the registers.
    i64 next_sample;
    u32 replica;
    u32 latest;  // the complement of the number of the last change, counted from the launch
    int hit, near;  // `near` is a site near the shock, for thread 0
};

struct Lattice {
    static constexpr bool IS_LARGE = false;
    u8* tau;
    const i64* moves;
    int L, wrap;  // `wrap` is the index past the last site
    int left_stride, right_stride;  // in bytes, from a row of the table to that for one more particle

    INLINE const i64* row(int bond, int right) const {
        return (const i64*)((const u8*)moves + tau[bond] * left_stride + tau[right] * right_stride);
    }
};

// The order of a run in a block of one warp. Each attempt sets the bit of its lane in a mask at its bond, and
// so learns once which earlier ones it waits for. A round then takes no atomic, and no barrier of the block.
// Bonds that lie MASKS apart share a mask. Between runs, all masks are empty.
struct LaneMasks {
    u32* masks;
    int wrap;

    INLINE static int attempts() { return WARP; }
    INLINE static u32 own_bit() { return 1u << thread(); }
    INLINE u32* mask(int bond) const { return masks + (bond & (MASKS - 1)); }

    INLINE void announce(Attempt attempt, bool) const {
        set_bits(mask(attempt.bond), own_bit());
        warp_barrier();
    }

    INLINE bool may_touch(int site) const { return *mask(site - 1) | *mask(site); }

    template <typename Make>
    INLINE void commit(Attempt attempt, bool is_pending, Make make) const {
        const u32 earlier = own_bit() - 1;
        const int left = SWITCH(RING, true) && attempt.bond == 0 ? wrap - 1 : attempt.bond - 1;
        const u32 at_own_bond = *mask(attempt.bond);
        const u32 nearby = *mask(left) | at_own_bond | *mask(attempt.right);
        const u32 awaited = is_pending ? nearby & earlier : 0;
        warp_barrier();
        if (!(at_own_bond & earlier)) *mask(attempt.bond) = 0;
        u32 pending = lanes_where(is_pending);
        do {
            const u32 blocked = lanes_where(pending & awaited);
            if ((pending ^ blocked) & own_bit()) make();
            warp_barrier();
            pending = blocked;
        } while (pending);
    }
};

struct alignas(16) FourDrawn {
    Drawn of[4];
};

// Four attempts for each thread, of which those from `begin` up to `end` are due.
struct Series {
    const Drawn* drawn;
    int begin, end;

    INLINE Attempt at(int index, int wrap) const {
        const Drawn one = drawn[index];
        return {one.bond, right_of(one.bond, wrap), one.fraction};
    }
};

INLINE Words attempt_words(const SequentialShared& shared, i64 position) {
    return philox({(u32)position, (u32)(position >> 32), PURPOSE_ATTEMPT << PURPOSE_SHIFT, shared.replica},
                  shared.keys);
}

// At most `wanted` attempts are due, of which the first has the number `first`.
INLINE Series draw_series(const SequentialShared& shared, FourDrawn* buffer, i64 first, i64 wanted) {
    const u32 choice_count = (u32)shared.plan[PLAN_CHOICES];
    const i64 group = (first >> 2) + thread();
    u64 scaled[4];
    if ((int)shared.plan[PLAN_WIDE]) {
#pragma unroll
        for (int half = 0; half < 2; half++) {
            const Words words = attempt_words(shared, 2 * group + half);
            scaled[2 * half] = scale_two_words(words.w0, words.w1, choice_count);
            scaled[2 * half + 1] = scale_two_words(words.w2, words.w3, choice_count);
        }
    } else {
        const Words words = attempt_words(shared, group);
#pragma unroll
        for (int each = 0; each < 4; each++) scaled[each] = (u64)words.at(each) * choice_count;
    }
    FourDrawn four;
#pragma unroll
    for (int each = 0; each < 4; each++)
        four.of[each] = drawn_from(scaled[each], shared.choices, (u32)shared.plan[PLAN_SITE_SHARE]);
    buffer[thread()] = four;
    barrier();
    const int begin = (int)first & 3;
    return {(Drawn*)buffer, begin, (int)sooner(begin + wanted, 4 * threads())};
}

// Make an attempt, and return its step.
INLINE int attempt_one(const Lattice& lattice, Attempt attempt) {
    const i64* row = lattice.row(attempt.bond, attempt.right);
    i64 entry = *row;
    while (attempt.fraction >= (u32)entry) entry = *++row;
    lattice.tau[attempt.bond] = (u8)(entry >> ENTRY_LEFT);
    lattice.tau[attempt.right] = (u8)(entry >> ENTRY_RIGHT);
    return (int)(entry >> ENTRY_STEP);
}

struct Bond {
    int index;
    bool is_open;
};

// A closed bond has no choice, unless it needs one for the moves of its site.
INLINE Bond bond_of(const SequentialShared& shared, int choice) {
    if (!SWITCH(THINNED, shared.choices != nullptr)) return {choice, true};
    const u64 word = shared.choices[choice];
    return {(int)(word & 0xFFFFFF), word >> 32 != 0};
}

INLINE bool is_jammed(const SequentialShared& shared, const Lattice& lattice, i64*) {
    bool moves = false;
    for (int choice = thread(); choice < (int)shared.plan[PLAN_CHOICES]; choice += threads()) {
        const Bond bond = bond_of(shared, choice);
        const int flag = bond.is_open ? ENTRY_CAN_MOVE : ENTRY_SITE_CAN_MOVE;
        moves |= *lattice.row(bond.index, right_of(bond.index, lattice.wrap)) >> flag & 1;
    }
    return !barrier_any(moves);
}
