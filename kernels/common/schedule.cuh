// When a kernel with a Poisson clock stops to look at its lattice. The twin of schedule.py.

// The header of the state. Every thread keeps its own copy, and all agree.
struct Schedule {
    i64 made, snapshot;
    int reached;
    bool finished;
};

INLINE bool in_block(const i64* plan, const Schedule& now) {
    return now.reached > 0 && now.snapshot < plan[PLAN_SNAPSHOTS];
}

INLINE i64 next_stop(const i64* plan, const i64* state, const Schedule& now) {
    if (plan[PLAN_DIRECTION]) return plan[PLAN_HORIZON];
    const i64* stops = state + plan[PLAN_STOPS_AT] + now.reached;
    if (!in_block(plan, now)) return stops[0];
    const u64 dwell_times = stops[0] - stops[-1] + 1, snapshots = plan[PLAN_SNAPSHOTS];
    const u64 phase = state[plan[PLAN_PHASES_AT] + now.reached - 1];
    return stops[-1] + now.snapshot * (dwell_times / snapshots) +
           (now.snapshot * (dwell_times % snapshots) + phase) / snapshots;
}

INLINE void save_schedule(i64* state, const Schedule& now) {
    state[STATE_STEP] = now.made;
    state[STATE_SNAPSHOT] = now.snapshot;
    state[STATE_REACHED] = now.reached;
    state[STATE_FINISHED] = now.finished;
}
