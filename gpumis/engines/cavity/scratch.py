"""The arrays in which `cavity` works on a CPU, and how a replica gets into a lane and out again.

Lanes may differ in length. Beyond its own last bond a lane has *idle* bonds, which take no time.
"""

from typing import NamedTuple

from gpumis.backends.cpu.emitting import Pointer, compiled, floats_at, uint32s_at, words_at, words_from
from gpumis.engines import layout as common
from gpumis.engines.cavity import layout
from gpumis.engines.cavity.observers import next_due
from gpumis.engines.cavity.row import CHUNK
from gpumis.engines.layout import LANES
from gpumis.engines.variates import COUNTER_WORDS, set_key

GROUP = 32  # chunks that are passed over together
ASLEEP = 2**62  # the row from which a chunk is to be swept, if it never is again
_IDLE_RATE = 2.0**60
_VECTOR_COUNTERS = COUNTER_WORDS * LANES


class Scratch(NamedTuple):
    lanes: int
    # [lane]
    plans: Pointer  # addresses, or 0 in an empty lane
    states: Pointer
    waiting: Pointer  # how many bonds have yet to pass an observation time
    last_begins: Pointer  # the first row that has no bond on the starting lattice
    cutoffs: Pointer
    latest: Pointer  # the latest time in the chunk that has just been swept
    rows: Pointer  # uint32
    carry: Pointer  # float32
    counters: Pointer  # uint32, for each vector of lanes
    logs: Pointer  # float32, of one chunk
    found: Pointer
    # [bond, lane], with room for a bond before the first and a chunk after the last
    times: Pointer
    other_times: Pointer
    sums: Pointer
    dues: Pointer  # the next observation time
    variates: Pointer  # float32
    gaps: Pointer  # float32
    twos: Pointer  # float32
    begins: Pointer  # uint32
    laws: Pointer  # float32 [bond, entry, lane]. Long particles have one entry.
    # [chunk, lane]
    chunk_dues: Pointer
    wakes: Pointer  # the row from which the chunk must be swept
    group_wakes: Pointer  # [group, lane]
    awake: Pointer  # the chunks of this row


@compiled
def laid_out(queue: Pointer, room: Pointer) -> Scratch:
    lanes = queue[layout.QUEUE_WIDTH]
    chunks = queue[layout.QUEUE_LONGEST] // CHUNK + 2
    bonds = chunks * CHUNK
    counters = words_at(room, 8 * lanes)
    logs = words_at(counters, lanes * ((COUNTER_WORDS + 1) // 2))
    found = words_at(logs, lanes * CHUNK // 2)
    by_bond = words_at(found, lanes * (CHUNK // 2 + 1))
    whole = bonds * lanes
    half = whole // 2
    halves = words_at(by_bond, 4 * whole)
    by_chunk = words_at(halves, (4 + layout.LAW_ENTRIES) * half)
    return Scratch(
        lanes,
        room,
        words_at(room, lanes),
        words_at(room, 2 * lanes),
        words_at(room, 3 * lanes),
        words_at(room, 4 * lanes),
        words_at(room, 5 * lanes),
        uint32s_at(room, 6 * lanes),
        floats_at(room, 7 * lanes),
        uint32s_at(counters, 0),
        floats_at(logs, 0),
        found,
        by_bond,
        words_at(by_bond, whole),
        words_at(by_bond, 2 * whole),
        words_at(by_bond, 3 * whole),
        floats_at(halves, 0),
        floats_at(halves, half),
        floats_at(halves, 2 * half),
        uint32s_at(halves, 3 * half),
        floats_at(halves, 4 * half),
        by_chunk,
        words_at(by_chunk, chunks * lanes),
        words_at(by_chunk, 2 * chunks * lanes),
        words_at(by_chunk, 3 * chunks * lanes),
    )


@compiled
def counters_of(scratch: Scratch, lane: int) -> Pointer:
    """Those of the vector that has this lane."""
    return uint32s_at(scratch.counters, lane // LANES * _VECTOR_COUNTERS)


@compiled
def chunk_with_laws(queue: Pointer, chunk: int) -> int:
    """In the bulk of uniform chains, one chunk's laws serve for all. They then stay in the nearest cache."""
    is_bulk = (
        queue[layout.QUEUE_ALL_UNIFORM] and chunk > 0 and (chunk + 1) * CHUNK < queue[layout.QUEUE_SHORTEST]
    )
    return 1 if is_bulk else chunk


@compiled
def _load_laws(queue: Pointer, scratch: Scratch, plan: Pointer, lane: int, length: int) -> None:
    laws = floats_at(plan, plan[layout.PLAN_LAWS])
    lanes = scratch.lanes
    for bond in range(length):
        if chunk_with_laws(queue, bond // CHUNK) != bond // CHUNK:
            continue
        is_idle = bond >= plan[common.PLAN_SIZE]
        law = floats_at(laws, bond * layout.LAW_FLOATS)
        if queue[layout.QUEUE_FOOTPRINT]:
            scratch.laws[bond * lanes + lane] = 0.0 if is_idle else law[layout.WAIT_10]
            continue
        for entry in range(layout.LAW_ENTRIES):
            idle = _IDLE_RATE if entry < layout.WAIT_11 else 0.0
            scratch.laws[(bond * layout.LAW_ENTRIES + entry) * lanes + lane] = idle if is_idle else law[entry]


@compiled
def refresh_group(scratch: Scratch, group: int, lane: int, chunks: int) -> None:
    first = ASLEEP
    for chunk in range(group * GROUP, min((group + 1) * GROUP, chunks)):
        first = min(first, scratch.wakes[chunk * scratch.lanes + lane])
    scratch.group_wakes[group * scratch.lanes + lane] = first


@compiled
def _load_chunks(
    queue: Pointer, scratch: Scratch, plan: Pointer, state: Pointer, lane: int, length: int
) -> None:
    """In a short run, a chunk sleeps for as long as it and its neighbouring bonds have crossed by time 0."""
    L = plan[common.PLAN_SIZE]
    lanes = scratch.lanes
    begins = words_at(state, plan[layout.PLAN_BEGINS_AT])
    chunks = (length + CHUNK - 1) // CHUNK
    for chunk in range(chunks):
        first = chunk * CHUNK
        due = layout.NEVER
        for bond in range(first, min(first + CHUNK, L)):
            due = min(due, scratch.dues[bond * lanes + lane])
        wake = ASLEEP
        if first < L + queue[layout.QUEUE_FOOTPRINT]:  # long particles wait for idle bonds too
            for bond in range(first - 1, first + CHUNK + 1):
                wake = min(wake, begins[min(max(bond, 0), L - 1)] if plan[common.PLAN_CUTOFF] else 0)
        scratch.chunk_dues[chunk * lanes + lane] = due
        scratch.wakes[chunk * lanes + lane] = wake
    for group in range((chunks + GROUP - 1) // GROUP):
        refresh_group(scratch, group, lane, chunks)


@compiled
def load(queue: Pointer, scratch: Scratch, lane: int, length: int) -> None:
    """The lane's plan and state are set. No lane is longer than `length`."""
    plan = words_from(scratch.plans[lane])
    state = words_from(scratch.states[lane])
    L = plan[common.PLAN_SIZE]
    lanes = scratch.lanes
    row = words_at(state, common.HEADER_WORDS)
    waiting = 0
    last_begin = 0
    for bond in range(L):
        at = bond * lanes + lane
        scratch.times[at] = scratch.other_times[at] = row[bond]
        scratch.sums[at] = state[plan[layout.PLAN_SUMS_AT] + bond]
        scratch.begins[at] = begin = state[plan[layout.PLAN_BEGINS_AT] + bond]
        scratch.dues[at] = due = next_due(plan, state, bond)
        waiting += due < layout.NEVER
        last_begin = max(last_begin, begin)
    for bond in range(L, length + 2):
        at = bond * lanes + lane
        scratch.times[at] = scratch.other_times[at] = (
            row[L - 1] if queue[layout.QUEUE_FOOTPRINT] else layout.ORIGIN
        )
        scratch.dues[at] = layout.NEVER
    scratch.times[lane - lanes] = scratch.other_times[lane - lanes] = layout.ORIGIN
    scratch.waiting[lane] = waiting
    scratch.last_begins[lane] = last_begin
    scratch.cutoffs[lane] = plan[common.PLAN_CUTOFF] if plan[common.PLAN_CUTOFF] else layout.NEVER
    counters = counters_of(scratch, lane)
    counters[2 * LANES + lane % LANES] = state[common.STATE_REPLICA]
    set_key(plan, counters, lane % LANES)
    _load_laws(queue, scratch, plan, lane, length)
    _load_chunks(queue, scratch, plan, state, lane, length)


@compiled
def clear(scratch: Scratch, lane: int, length: int) -> None:
    """An empty lane is swept with the others, but must ask for nothing."""
    scratch.plans[lane] = 0
    scratch.cutoffs[lane] = layout.NEVER
    for chunk in range(length // CHUNK + 1):
        scratch.chunk_dues[chunk * scratch.lanes + lane] = layout.NEVER
        scratch.wakes[chunk * scratch.lanes + lane] = ASLEEP
        scratch.group_wakes[chunk // GROUP * scratch.lanes + lane] = ASLEEP


@compiled
def unload(scratch: Scratch, lane: int, T: Pointer, length: int) -> None:
    plan = words_from(scratch.plans[lane])
    state = words_from(scratch.states[lane])
    for bond in range(plan[common.PLAN_SIZE]):
        state[common.HEADER_WORDS + bond] = T[bond * scratch.lanes + lane]
        state[plan[layout.PLAN_SUMS_AT] + bond] = scratch.sums[bond * scratch.lanes + lane]
    clear(scratch, lane, length)
