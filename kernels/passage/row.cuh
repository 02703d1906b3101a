// A row of `passage`, and what a block keeps beside it. The twin of slots.py and of the start of row.py.

// One pass of a warp draws the first extras of several rows: enough for the first round of each walk.
constexpr int HALF = WARP / 2;
constexpr int BLOCKS_AHEAD = (EXTRA_WALK + HALF - 1 + 3) / 4, ROWS_AHEAD = WARP / BLOCKS_AHEAD;

struct Row {
    i64* T;
    int L, plane;

    INLINE int slot(int bond) const { return (bond & 3) * plane + (bond >> 2); }
    INLINE i64& operator[](int bond) const { return T[slot(bond)]; }
    INLINE i64 time_at(int bond) const { return (u32)bond < (u32)L ? T[slot(bond)] : ORIGIN; }
    INLINE i64 earliest() const { return sooner(T[0], T[slot(L - 1)]); }
};

// Of the row that has been made.
struct Header {
    i64 step, since;
    i64 until;  // the time of the peak
    int first, last, peak;
    int budget;
};

// Of the row to come.
struct alignas(16) Sweeps {
    int first, last, pivot;
    int turn;             // the first thread of the 0
    int run;              // the Philox blocks of a thread
    u32 per_thread;       // 2^32 over the bonds of a run, rounded down
    int lowest, highest;  // that the pivot may be
    int ahead;            // its place among the rows whose extras have been drawn
};

// Of the shock in one time block.
struct alignas(16) Histograms {
    i64 *positions, *gaps;
};

// How far the observers have come. The time block in which the peak lies is *open*.
struct Progress {
    int reached, closed;
    i64 peak_due, ends_due;  // a row that passes neither changes nothing here
    i64 opened;              // when the open time block began, or 0 if there is none
    Histograms histograms;
    bool is_summed;    // whether the whole row lies in it, and goes to the sums beside the row
    i64 first_summed;  // the step of the first that did
};

struct PassageShared {
    Keys keys;
    Sweeps sweeps;
    Stretch by_warp[MAX_BLOCK_SIZE / WARP];
    float extras[4 * WARP];
    i64 entry_waits[ROWS_AHEAD + 1][2];
    i64 plan[PLAN_TICKS];
    Header header;
    Progress progress;
    i64* state_at;
    const i64* plan_at;
    u32 replica;
    bool is_due;  // whether the observers must look at the row, or the budget is spent
    bool is_spent;

    INLINE i64* state() const { return in_global(state_at); }
    INLINE const i64* whole_plan() const { return in_global(plan_at); }  // with its times and tables
};

// The warp with the fewest bonds does what only one need do.
INLINE bool is_last_warp() { return thread() >= threads() - WARP; }

INLINE Words words_of(const PassageShared& shared, i64 step, int group) {
    return row_words(shared.keys, PURPOSE_ROW, shared.replica, step, group);
}

INLINE bool is_uneven(const PassageShared& shared) { return SWITCH(UNEVEN, shared.plan[PLAN_TABLE] != 0); }

// On an uneven chain, by slot. The 2 crosses with step +1, and the 0 with step -1.
INLINE const i64* own_laws(const PassageShared& shared, const Row& row, int step) {
    return shared.whole_plan() + shared.plan[PLAN_TABLE] + (step < 0) * 4 * row.plane;
}

INLINE i64 law_at(const PassageShared& shared, const Row& row, int step, int bond) {
    if (is_uneven(shared)) return own_laws(shared, row, step)[row.slot(bond)];
    const int hops = step > 0 ? TWO_HOPS : HOLE_HOPS;
    return shared.plan[PLAN_LAWS + (bond == 0 ? hops - step : bond == row.L - 1 ? hops + step : hops)];
}

INLINE u32 whole_ticks(float log, i64 law) {
    return __float2int_rz(__fmaf_rn(log, __int_as_float((int)law), 1.0f));
}

// For any law, even that of a closed end.
INLINE i64 wait_of(float log, i64 law) {
    const int shift = (int)(law >> 32);
    const u32 ticks = whole_ticks(log, law);
    return 32 - __clz(ticks) + shift > NEVER_BITS ? NEVER : (i64)ticks << shift;
}

INLINE i64 after(i64 time, i64 wait) { return sooner(time + wait, NEVER); }

// For one warp, and the rows from `step` on.
INLINE void draw_ahead(PassageShared& shared, const Row& row, i64 step) {
    const int ahead = lane() / BLOCKS_AHEAD, group = lane() % BLOCKS_AHEAD;
    const Words words = words_of(shared, step + ahead, (row.L + 3) / 4 + group);
    float logs[4];
#pragma unroll
    for (int j = 0; j < 4; j++) shared.extras[4 * lane() + j] = logs[j] = log2_uniform(words.at(j));
    if (group > 0) return;
    shared.entry_waits[ahead][0] = wait_of(logs[EXTRA_TWO_ENTERS], law_at(shared, row, +1, 0));
    shared.entry_waits[ahead][1] = wait_of(logs[EXTRA_HOLE_ENTERS], law_at(shared, row, -1, row.L - 1));
}

// For one thread. Find the first bonds of the next 2 and 0, and share out the bonds between them.
INLINE void next_walkers(PassageShared& shared, const Row& row) {
    const u8* start = (const u8*)(shared.state() + shared.plan[PLAN_LATTICE_AT]);
    int first = shared.header.first, last = shared.header.last;
#pragma unroll 1
    while (first > 0 && start[--first] != 2) {
    }
#pragma unroll 1
    while (last < row.L - 1 && start[++last + 1] != 0) {
    }
    // One thread is spare, since the pivot cuts a run in two.
    int run = (u32)((last >> 2) - (first >> 2)) / (threads() - 1) + 1;
    if (run % 4 == 0) run++;  // or a warp's slots would crowd into few banks
    Sweeps& sweeps = shared.sweeps;
    sweeps.first = first, sweeps.last = last;
    sweeps.lowest = first, sweeps.highest = last;
    // A walker that cannot hop gets no sweep.
    if (shared.plan[PLAN_LAWS + TWO_HOPS] >> 32 == NEVER_BITS)
        sweeps.highest = first;
    else if (shared.plan[PLAN_LAWS + HOLE_HOPS] >> 32 == NEVER_BITS)
        sweeps.lowest = last;
    sweeps.run = run, sweeps.per_thread = ~0u / (4 * run);
}

// For one thread. The sweeps meet at the last peak.
INLINE void place_pivot(PassageShared& shared, int peak) {
    Sweeps& sweeps = shared.sweeps;
    const int pivot = min(max(peak, sweeps.lowest), sweeps.highest);
    const int before = pivot - (sweeps.first & -4);
    const int turn = multiply(before, sweeps.per_thread).high + 1;  // or one too few
    sweeps.turn = turn + (4 * sweeps.run * turn <= before);
    sweeps.pivot = pivot;
}
