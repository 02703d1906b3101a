"""The `cavity` kernel: replicas of any plans side by side, and a lane refilled when its replica ends.

The twin of kernel.cu. In a short run it sweeps only the chunks in which something happens before the end.
"""

from gpumis.backends.cpu.emitting import (
    Pointer,
    compiled,
    floats_at,
    lowest_bit,
    words_at,
    words_from,
)
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.observers import add_dwell_times, count_shock, record_times
from gpumis.engines.cavity.row import (
    CHUNK,
    find_due,
    find_earliest,
    sweep_left,
    sweep_long_particles,
    sweep_right,
)
from gpumis.engines.cavity.scratch import (
    ASLEEP,
    GROUP,
    Scratch,
    chunk_with_laws,
    clear,
    counters_of,
    laid_out,
    load,
    refresh_group,
    unload,
)
from gpumis.engines.layout import LANES
from gpumis.engines.variates import draw_abreast
from gpumis.random import streams


@compiled
def _is_awake(scratch: Scratch, wakes: Pointer) -> bool:
    is_awake = False
    for lane in range(scratch.lanes):
        is_awake |= scratch.rows[lane] >= wakes[lane]
    return is_awake


@compiled
def _list_awake(scratch: Scratch, chunks: int, some_are_short: bool) -> int:
    if not some_are_short:
        for chunk in range(chunks):
            scratch.awake[chunk] = chunk
        return chunks
    count = 0
    for group in range((chunks + GROUP - 1) // GROUP):
        if _is_awake(scratch, words_at(scratch.group_wakes, group * scratch.lanes)):
            for chunk in range(group * GROUP, min((group + 1) * GROUP, chunks)):
                scratch.awake[count] = chunk
                count += _is_awake(scratch, words_at(scratch.wakes, chunk * scratch.lanes))
    return count


@compiled
def _record(scratch: Scratch, T: Pointer, P: Pointer, chunk: int, count: int) -> None:
    """Record the observation times that the chunk has just passed."""
    lanes = scratch.lanes
    first = chunk * CHUNK
    dues = words_at(scratch.dues, first * lanes)
    find_due(lanes, count, words_at(T, first * lanes), dues, scratch.found)
    index = 0
    while scratch.found[index]:
        bond = first + (scratch.found[index] >> 16)
        due_lanes = scratch.found[index] & 0xFFFF
        while due_lanes:
            lane = lowest_bit(due_lanes)
            due_lanes &= due_lanes - 1
            if scratch.plans[lane]:
                at = bond * lanes + lane
                rows = words_at(T, lane), words_at(P, lane), lanes
                plan = words_from(scratch.plans[lane])
                due = record_times(plan, words_from(scratch.states[lane]), rows, bond, scratch.sums[at])
                scratch.dues[at] = due
                scratch.waiting[lane] -= due == layout.NEVER
        index += 1
    find_earliest(lanes, count, dues, words_at(scratch.chunk_dues, chunk * lanes))


@compiled
def _retire(scratch: Scratch, P: Pointer, chunk: int, count: int, chunks: int) -> None:
    """Once both rows lie beyond a lane's cutoff, nothing that it observes depends on this chunk."""
    lanes = scratch.lanes
    for lane in range(lanes):
        if scratch.latest[lane] > scratch.cutoffs[lane] and scratch.wakes[chunk * lanes + lane] != ASLEEP:
            plan = words_from(scratch.plans[lane])
            own = count if plan[layout.PLAN_FOOTPRINT] else min(count, plan[common.PLAN_SIZE] - chunk * CHUNK)
            bond = 0
            while bond < own and P[(chunk * CHUNK + bond) * lanes + lane] > scratch.cutoffs[lane]:
                bond += 1
            if bond == own:
                scratch.wakes[chunk * lanes + lane] = ASLEEP
                refresh_group(scratch, chunk // GROUP, lane, chunks)


@compiled
def _is_any_later(scratch: Scratch, than: Pointer) -> bool:
    find_due(scratch.lanes, 1, scratch.latest, than, scratch.found)
    return scratch.found[0] != 0


@compiled
def _conclude(scratch: Scratch, P: Pointer, index: int, count: int, chunks: int) -> None:
    """The chunk has just got its times. If it may have passed an observation, it is listed as ~chunk."""
    chunk = scratch.awake[index]
    if _is_any_later(scratch, words_at(scratch.chunk_dues, chunk * scratch.lanes)):
        scratch.awake[index] = ~chunk
    if _is_any_later(scratch, scratch.cutoffs):
        _retire(scratch, P, chunk, count, chunks)


@compiled
def _draw(scratch: Scratch, first: int, count: int) -> None:
    for lane in range(0, scratch.lanes, LANES):
        draw_abreast(counters_of(scratch, lane), floats_at(scratch.logs, lane * CHUNK), first, first + count)


@compiled
def _sweep(
    queue: Pointer, scratch: Scratch, rows: tuple[Pointer, Pointer], length: int, awake: int, begins: Pointer
) -> None:
    """From left to right. `begins` is None once no lane has a bond on its starting lattice."""
    T, P = rows
    lanes = scratch.lanes
    entries = 1 if queue[layout.QUEUE_FOOTPRINT] else layout.LAW_ENTRIES
    chunks = (length + CHUNK - 1) // CHUNK
    for index in range(awake):
        chunk = scratch.awake[index]
        first = chunk * CHUNK
        count = min(CHUNK, length - first)
        at = first * lanes
        laws = floats_at(scratch.laws, chunk_with_laws(queue, chunk) * CHUNK * entries * lanes)
        _draw(scratch, first, count)
        if queue[layout.QUEUE_FOOTPRINT]:
            sweep_long_particles(
                lanes,
                count,
                words_at(T, at),
                words_at(P, at),
                laws,
                scratch.logs,
                words_at(scratch.sums, at),
                begins,
                first,
                scratch.rows,
                queue[layout.QUEUE_FOOTPRINT],
                length - 1 - first,
                scratch.latest,
            )
            _conclude(scratch, P, index, count, chunks)
        else:
            sweep_right(
                lanes,
                count,
                words_at(T, at),
                words_at(P, at),
                laws,
                scratch.logs,
                floats_at(scratch.variates, at),
                floats_at(scratch.gaps, at),
                floats_at(scratch.twos, at),
                begins,
                first,
                scratch.rows,
            )


@compiled
def _sweep_back(queue: Pointer, scratch: Scratch, T: Pointer, P: Pointer, length: int, awake: int) -> None:
    lanes = scratch.lanes
    chunks = (length + CHUNK - 1) // CHUNK
    before = -1
    for index in range(awake - 1, -1, -1):
        chunk = scratch.awake[index]
        count = min(CHUNK, length - chunk * CHUNK)
        at = chunk * CHUNK * lanes
        laws = floats_at(scratch.laws, chunk_with_laws(queue, chunk) * CHUNK * layout.LAW_ENTRIES * lanes)
        if chunk + 1 != before:  # the end of a lane, or a bond whose time does not depend on this
            for lane in range(lanes):
                scratch.carry[lane] = 0.0
        sweep_left(
            lanes,
            count,
            words_at(T, at),
            words_at(P, at),
            laws,
            floats_at(scratch.variates, at),
            floats_at(scratch.gaps, at),
            floats_at(scratch.twos, at),
            words_at(scratch.sums, at),
            scratch.carry,
            scratch.latest,
        )
        _conclude(scratch, P, index, count, chunks)
        before = chunk
    for lane in range(lanes):
        if scratch.plans[lane]:  # its first idle bond stands for the reservoir
            T[words_from(scratch.plans[lane])[common.PLAN_SIZE] * lanes + lane] = layout.ORIGIN


@compiled
def _observe(scratch: Scratch, T: Pointer, P: Pointer, length: int, awake: int) -> None:
    for index in range(awake):
        if scratch.awake[index] < 0:
            scratch.awake[index] = chunk = ~scratch.awake[index]
            _record(scratch, T, P, chunk, min(CHUNK, length - chunk * CHUNK))
    for lane in range(scratch.lanes):
        if not scratch.plans[lane]:
            continue
        plan = words_from(scratch.plans[lane])
        state = words_from(scratch.states[lane])
        rows = words_at(T, lane), words_at(P, lane), scratch.lanes
        if plan[common.PLAN_PAIRS_AT]:
            for index in range(awake):
                first = scratch.awake[index] * CHUNK
                add_dwell_times(plan, state, rows, first, min(first + CHUNK, plan[common.PLAN_SIZE]))
        if plan[common.PLAN_POSITIONS_AT]:
            count_shock(plan, state, rows)
        state[common.STATE_STEP] += 1
        state[common.STATE_FINISHED] = not scratch.waiting[lane]


@compiled
def _next_rows(queue: Pointer, scratch: Scratch, T: Pointer, P: Pointer, length: int) -> int:
    """Return the number of chunks that were swept."""
    is_starting = False
    some_are_short = False
    for lane in range(scratch.lanes):
        if scratch.plans[lane]:
            row = words_from(scratch.states[lane])[common.STATE_STEP]
            counters = counters_of(scratch, lane)
            counters[lane % LANES] = row
            counters[LANES + lane % LANES] = layout.PURPOSE_HOP << streams.PURPOSE_SHIFT | row >> 32
            scratch.rows[lane] = min(row, queue[layout.QUEUE_LONGEST])
            is_starting |= row < scratch.last_begins[lane]
            some_are_short |= scratch.cutoffs[lane] < layout.NEVER
    awake = _list_awake(scratch, (length + CHUNK - 1) // CHUNK, some_are_short)
    if is_starting:
        _sweep(queue, scratch, (T, P), length, awake, scratch.begins)
    else:
        _sweep(queue, scratch, (T, P), length, awake, None)
    if not queue[layout.QUEUE_FOOTPRINT]:
        _sweep_back(queue, scratch, T, P, length, awake)
    _observe(scratch, T, P, length, awake)
    return awake


@compiled
def advance(queue: Pointer, replicas: Pointer, count: int, width: int, room: Pointer, budget: int) -> int:
    """Make about `budget` hops. The `replicas` are the addresses of plans and states, the longest first."""
    scratch = laid_out(queue, room)
    T = scratch.times
    P = scratch.other_times
    length = queue[layout.QUEUE_LONGEST]
    for lane in range(scratch.lanes):
        clear(scratch, lane, length)
    taken = 0
    while budget > 0:
        longest = 0
        for lane in range(scratch.lanes):
            if not scratch.plans[lane] and taken < count:
                scratch.plans[lane] = replicas[taken * width]
                scratch.states[lane] = replicas[taken * width + 1]
                load(queue, scratch, lane, length)
                taken += 1
            if scratch.plans[lane]:
                longest = max(longest, words_from(scratch.plans[lane])[common.PLAN_SIZE])
        if not longest:
            break
        length = longest
        T, P = P, T
        budget -= scratch.lanes * CHUNK * (_next_rows(queue, scratch, T, P, length) + 1)
        for lane in range(scratch.lanes):
            if scratch.plans[lane] and not scratch.waiting[lane]:
                unload(scratch, lane, T, length)
    for lane in range(scratch.lanes):
        if scratch.plans[lane]:
            unload(scratch, lane, T, length)
    return budget
