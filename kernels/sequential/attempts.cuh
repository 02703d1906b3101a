// Attempts of the `sequential` engine: drawn by a whole block, and made one by one. The twin of attempts.py.

constexpr int PLANE_PADDING = 8;  // puts the four words of a Philox block in different banks

struct SequentialShared {
    Keys keys;
    i64 plan[PLAN_END];
    u32 claims[CLAIMS];
    const i64 *choices, *watched;
    // These would not fit in the registers.
    i64 *state, next_sample;
    u32 replica;
    int hit, near;  // `near` is a site near the shock, for thread 0
};

struct Lattice {
    static constexpr bool IS_LARGE = false;
    u8* tau;
    const i64* moves;
    int L, wrap, reservoir, depth;  // `wrap` is the index past the last site

    INLINE int right_of(int bond) const { return bond + 1 < wrap ? bond + 1 : 0; }
    INLINE const i64* row(int bond, int right) const {
        return moves + (tau[bond] * (reservoir + 1) + tau[right]) * depth;
    }
};

// The block's Philox output: word j of thread t is in plane j.
struct Buffer {
    u32* words;
    i64 begin;
    int wide;

    INLINE int capacity() const { return (wide ? 2 : 4) * threads(); }
    INLINE u32& word(int index) const {
        return words[(index & 3) * (threads() + PLANE_PADDING) + (index >> 2)];
    }
};

INLINE void draw_attempts(const Keys& keys, u32 replica, i64 attempt, Buffer& buffer) {
    buffer.begin = attempt & -4;
    const i64 position = (buffer.begin >> (buffer.wide ? 1 : 2)) + thread();
    const Words counter = {(u32)position, (u32)(position >> 32), PURPOSE_ATTEMPT << PURPOSE_SHIFT, replica};
    const Words words = philox(counter, keys);
#pragma unroll
    for (int j = 0; j < 4; j++) buffer.word(4 * thread() + j) = words.at(j);
    barrier();
}

INLINE Attempt attempt_at(const SequentialShared& shared, const Buffer& buffer, int wrap, int index) {
    const u32 count = (u32)shared.plan[PLAN_CHOICES];
    u64 scaled = (u64)buffer.word(index << buffer.wide) * count;
    if (buffer.wide) scaled += (u64)buffer.word(2 * index + 1) * count >> 32;
    return attempt_from(scaled, shared.choices, wrap, (u32)shared.plan[PLAN_SITE_SHARE]);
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

INLINE bool is_jammed(const Lattice& lattice, i64*) {
    bool moves = false;
    for (int bond = thread(); bond < lattice.L; bond += threads())
        moves |= *lattice.row(bond, lattice.right_of(bond)) >> ENTRY_CAN_MOVE & 1;
    return !barrier_any(moves);
}
