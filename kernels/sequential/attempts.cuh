// Attempts of the `sequential` engine: drawn by a whole block, and made one by one. The twin of attempts.py.

constexpr int PLANE_PADDING = 8;  // puts the four words of a Philox block in different banks

struct SequentialShared {
    Keys keys;
    i64 plan[PLAN_TABLES];
    u32 thresholds[2 * OCCUPATIONS * OCCUPATIONS];
    u32 claims[CLAIMS];
    const i64* choices;
    int hit;
};

struct Lattice {
    u8* tau;
    int L, wrap, reservoir;  // `wrap` is the index past the last site

    INLINE int right_of(int bond) const { return bond + 1 < wrap ? bond + 1 : 0; }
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

INLINE Attempt attempt_at(const SequentialShared& shared, const Buffer& buffer, const Lattice& lattice,
                          int index) {
    const u32 count = (u32)shared.plan[PLAN_CHOICES];
    u64 scaled = (u64)buffer.word(index << buffer.wide) * count;
    if (buffer.wide) scaled += (u64)buffer.word(2 * index + 1) * count >> 32;
    return attempt_from(scaled, shared.choices, lattice.wrap);
}

// Make an attempt, and return its step: +1, -1 or 0.
INLINE int attempt_one(const SequentialShared& shared, const Lattice& lattice, Attempt attempt) {
    const int m = lattice.tau[attempt.bond], n = lattice.tau[attempt.right];
    const u32* thresholds = shared.thresholds + m * OCCUPATIONS + n;
    const int step =
        2 * (attempt.fraction < thresholds[0]) - (attempt.fraction < thresholds[OCCUPATIONS * OCCUPATIONS]);
    if (m != lattice.reservoir) lattice.tau[attempt.bond] = m - step;
    if (n != lattice.reservoir) lattice.tau[attempt.right] = n + step;
    return step;
}
