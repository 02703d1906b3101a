"""The `cavity` kernel: eight replicas side by side, and a lane refilled when its replica ends.

The twin of kernel.cu.
"""

from gpumis.backends.cpu.emitting import Pointer, compiled, floats_at, uint32s_at, words_at
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.observers import add_all_dwell_times, count_shock, record_times
from gpumis.engines.cavity.row import sweep_left, sweep_long_particles, sweep_right
from gpumis.engines.layout import LANES
from gpumis.engines.variates import COUNTER_WORDS, draw_abreast, set_keys
from gpumis.random import streams

_CHUNK = 32  # bonds whose variates are drawn at once. The next draw then overlaps the latency of their sweep.

# The scratch begins with a word for each lane of each of these, and then the counters.
(
    _HELD,  # the offset of the lane's state, or -1
    _DUE,  # the earliest observation time that some bond has yet to pass
    _LAST_BEGIN,  # the first row that has no bond on the starting lattice
    _LATEST,  # the latest time of the row
    _COUNTERS,
) = range(0, 5 * LANES, LANES)
_ARRAYS = _COUNTERS + (COUNTER_WORDS + 1) // 2 * LANES
# Seven arrays [bond, lane] follow, with room for a bond before the first and a chunk after the last.
_ROW, _OTHER_ROW, _SUMS, _VARIATES, _GAPS, _TWOS, _BEGINS = 0, 2, 4, 6, 7, 8, 9  # in half words


@compiled
def _array(plan: Pointer, scratch: Pointer, which: int) -> Pointer:
    bonds = plan[common.PLAN_SPAN] + 2 * _CHUNK
    return words_at(scratch, _ARRAYS + which * bonds * LANES // 2 + LANES)


@compiled
def _load(plan: Pointer, state: Pointer, scratch: Pointer, lane: int, row: Pointer) -> None:
    sums = _array(plan, scratch, _SUMS)
    begins = uint32s_at(_array(plan, scratch, _BEGINS), 0)
    scratch[_DUE + lane] = scratch[_LAST_BEGIN + lane] = 0
    for bond in range(plan[common.PLAN_SIZE]):
        row[bond * LANES + lane] = state[common.HEADER_WORDS + bond]
        sums[bond * LANES + lane] = state[plan[layout.PLAN_SUMS_AT] + bond]
        begins[bond * LANES + lane] = begin = state[plan[layout.PLAN_BEGINS_AT] + bond]
        scratch[_LAST_BEGIN + lane] = max(scratch[_LAST_BEGIN + lane], begin)


@compiled
def _unload(plan: Pointer, state: Pointer, scratch: Pointer, lane: int, row: Pointer) -> None:
    sums = _array(plan, scratch, _SUMS)
    for bond in range(plan[common.PLAN_SIZE]):
        state[common.HEADER_WORDS + bond] = row[bond * LANES + lane]
        state[plan[layout.PLAN_SUMS_AT] + bond] = sums[bond * LANES + lane]
    scratch[_HELD + lane] = -1


@compiled
def _next_rows(plan: Pointer, states: Pointer, scratch: Pointer, T: Pointer, P: Pointer) -> None:
    L = plan[common.PLAN_SIZE]
    counters = uint32s_at(scratch, _COUNTERS)
    laws = floats_at(plan, plan[layout.PLAN_LAWS])
    variates = floats_at(_array(plan, scratch, _VARIATES), 0)
    gaps = floats_at(_array(plan, scratch, _GAPS), 0)
    twos = floats_at(_array(plan, scratch, _TWOS), 0)
    begins = uint32s_at(_array(plan, scratch, _BEGINS), 0)
    rows = uint32s_at(scratch, _LATEST)  # those words are free until the sweep to the left
    is_starting = False
    for lane in range(LANES):
        if scratch[_HELD + lane] >= 0:
            state = words_at(states, scratch[_HELD + lane])
            counters[lane] = row = state[common.STATE_STEP]
            counters[LANES + lane] = layout.PURPOSE_HOP << streams.PURPOSE_SHIFT | row >> 32
            counters[2 * LANES + lane] = state[common.STATE_REPLICA]
            rows[lane] = min(row, L)
            is_starting |= row < scratch[_LAST_BEGIN + lane]
    footprint = plan[layout.PLAN_FOOTPRINT]
    sums = _array(plan, scratch, _SUMS)
    for begin in range(0, L, _CHUNK):
        end = min(begin + _CHUNK, L)
        draw_abreast(counters, floats_at(variates, begin * LANES), begin, end)
        if footprint and is_starting:
            sweep_long_particles(T, P, laws, variates, sums, begins, rows, begin, end, footprint, L)
        elif footprint:
            sweep_long_particles(T, P, laws, variates, sums, None, rows, begin, end, footprint, L)
        elif is_starting:
            sweep_right(P, laws, variates, gaps, twos, begins, rows, begin, end)
        else:
            sweep_right(P, laws, variates, gaps, twos, None, rows, begin, end)
    if footprint:
        for lane in range(LANES):
            scratch[_LATEST + lane] = T[(L - 1) * LANES + lane]
    else:
        sweep_left(T, P, laws, variates, gaps, twos, sums, words_at(scratch, _LATEST), L)


@compiled
def _observe(plan: Pointer, state: Pointer, scratch: Pointer, lane: int, T: Pointer, P: Pointer) -> None:
    if scratch[_LATEST + lane] > scratch[_DUE + lane]:
        scratch[_DUE + lane] = record_times(plan, state, T, P, words_at(_array(plan, scratch, _SUMS), lane))
    if plan[common.PLAN_PAIRS_AT]:
        add_all_dwell_times(plan, state, T, P)
    if plan[common.PLAN_POSITIONS_AT]:
        count_shock(plan, state, T, P)
    state[common.STATE_STEP] += 1
    state[common.STATE_FINISHED] = scratch[_DUE + lane] == layout.NEVER


@compiled
def advance(plan: Pointer, states: Pointer, count: int, width: int, scratch: Pointer, budget: int) -> int:
    """Make about `budget` hops."""
    L = plan[common.PLAN_SIZE]
    T = _array(plan, scratch, _ROW)
    P = _array(plan, scratch, _OTHER_ROW)
    set_keys(plan, uint32s_at(scratch, _COUNTERS))
    for at in range(-LANES, (L + 2) * LANES):
        T[at] = P[at] = layout.ORIGIN
    for lane in range(LANES):
        scratch[_HELD + lane] = -1
    waiting = 0
    while budget > 0:
        busy = 0
        for lane in range(LANES):
            while scratch[_HELD + lane] < 0 and waiting < count:
                if not states[waiting * width + common.STATE_FINISHED]:
                    scratch[_HELD + lane] = waiting * width
                    _load(plan, words_at(states, waiting * width), scratch, lane, T)
                waiting += 1
            busy += scratch[_HELD + lane] >= 0
        if not busy:
            break
        T, P = P, T
        _next_rows(plan, states, scratch, T, P)
        budget -= LANES * (L + _CHUNK)
        for lane in range(LANES):
            if scratch[_HELD + lane] >= 0:
                state = words_at(states, scratch[_HELD + lane])
                _observe(plan, state, scratch, lane, words_at(T, lane), words_at(P, lane))
                if state[common.STATE_FINISHED]:
                    _unload(plan, state, scratch, lane, T)
    for lane in range(LANES):
        if scratch[_HELD + lane] >= 0:
            _unload(plan, words_at(states, scratch[_HELD + lane]), scratch, lane, T)
    return budget
