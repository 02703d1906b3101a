"""Attempts of the `bundle` engine, each made in all the copies at once. The twin of attempts.cuh."""

from typing import Any

from numba import int64

from gpumis.backends.cpu.emitting import (
    I32,
    I64,
    Pointer,
    compiled,
    emitted,
    emitted_integer,
    uint32s_at,
    words_at,
)
from gpumis.backends.cpu.lanes import WIDTH, Lanes
from gpumis.backends.cpu.philox import CHAINS, philox
from gpumis.backends.cpu.target import has_avx512
from gpumis.engines import layout as common
from gpumis.engines.bundle import layout
from gpumis.engines.bundle.layout import BUFFER, HOPS, PLANE_WORDS, SITE_WORDS
from gpumis.engines.schedule import thin
from gpumis.random import streams

_PART = PLANE_WORDS if has_avx512() else PLANE_WORDS // 2  # the words of one register
# Where the scratch has the buffered attempts, after the signs of the coins. In int32.
_BONDS, _FRACTIONS, _TOSSES, _SPARE, _ALLOWED = (2 * 16 * PLANE_WORDS + BUFFER * index for index in range(5))


@emitted
def _write(builder: Any, buffer: Any, L: Any, c0: Any, c1: Any, c2: Any, c3: Any, k0: Any, k1: Any) -> None:
    """The high half of word * L is the bond, and the low half is uniform within that bond."""
    size = Lanes.splat(builder, L)
    toss = 2**layout.COIN_BITS - 1
    for chain, block in enumerate(philox(builder, (c0, c1, c2, c3), (k0, k1), CHAINS)):
        even, odd = (
            high.times_low_half(size) + ((low & ~toss).times_low_half(size) >> 32)
            for high, low in (block[:2], block[2:])
        )
        at = 2 * WIDTH * chain
        even.halves_with(odd, 1).store(buffer, I64(_BONDS + at))
        (even.halves_with(odd) >> 1).store(buffer, I64(_FRACTIONS + at))
        (block[1].halves_with(block[3]) & toss).store(buffer, I64(_TOSSES + at))


@emitted
def _compare(builder: Any, allowed: Any, row: Any, fraction: Any) -> None:
    """All ones for each hop that the fraction allows."""
    drawn = Lanes.splat(builder, builder.trunc(fraction, I32), HOPS)
    Lanes.load(builder, row, I64(0), I32, HOPS).less_than(drawn).choose(drawn.like(0), -1).store(
        allowed, I64(0)
    )


@compiled
def draw_attempts(plan: Pointer, replica: int, attempt: int, scratch: Pointer) -> None:
    """Fill the buffer from `attempt`, a multiple of its size, so that word 0 cannot overflow in it."""
    L = plan[common.PLAN_SIZE]
    key0 = plan[common.PLAN_KEY0]
    key1 = plan[common.PLAN_KEY1]
    purpose = layout.PURPOSE_BUNDLE << streams.PURPOSE_SHIFT
    buffer = uint32s_at(scratch, 0)
    choices = plan[common.PLAN_CHOICES]
    for at in range(0, BUFFER, 2 * WIDTH * CHAINS):
        block = (attempt + at) >> 1
        _write(uint32s_at(buffer, at), choices, block, attempt >> 33, purpose, replica, key0, key1)
    if plan[common.PLAN_THINNING]:
        thin(plan, uint32s_at(buffer, _BONDS), uint32s_at(buffer, _FRACTIONS), BUFFER)
    for at in range(BUFFER):
        bond = int64(buffer[_BONDS + at])
        row = layout.FIRST_ROW if bond == 0 else layout.LAST_ROW if bond == L - 1 else layout.BULK_ROW
        thresholds = words_at(plan, layout.PLAN_ROWS + row * layout.ROW_WORDS)
        _compare(uint32s_at(buffer, _ALLOWED + at * HOPS), thresholds, buffer[_FRACTIONS + at])


def _mover(records: bool) -> Any:
    @emitted
    def move(builder: Any, left: Any, right: Any, allowed: Any, pattern: Any, signs: Any, moved: Any) -> None:
        """Make one attempt between two sites. With `records`, leave in `moved` who hopped each way."""
        masks = [Lanes.splat(builder, allowed.load(I64(hop)), 2 * _PART).view(I64) for hop in range(HOPS)]

        def may_hop(giver: list[Lanes], taker: list[Lanes], by_hop: list[Lanes]) -> Lanes:
            empty = ~(taker[0] | taker[1])
            from_one, from_two = (empty & by_hop[hop] | taker[0] & by_hop[hop + 1] for hop in (0, 2))
            return giver[0] & from_one | giver[1] & from_two

        for word in range(0, PLANE_WORDS, _PART):
            places = I64(word), I64(PLANE_WORDS + word)
            a, b = ([Lanes.load(builder, site, at, I64, _PART) for at in places] for site in (left, right))
            coin = Lanes.splat(builder, pattern, _PART) ^ Lanes.load(builder, signs, I64(word), I64, _PART)
            forth = may_hop(a, b, masks[:4]) & coin
            back = may_hop(b, a, masks[4:]) & ~coin
            for site, (single, two), loses, gains in ((left, a, forth, back), (right, b, back, forth)):
                (single ^ (forth | back)).store(site, places[0])
                (two & ~loses | single & gains).store(site, places[1])
            if records:
                forth.store(moved, places[0])
                back.store(moved, places[1])

    return move


_move = _mover(records=False)
_move_and_record = _mover(records=True)


@emitted_integer
def copies_in_both(builder: Any, one: Any, other: Any) -> Any:
    """The number of copies that two planes have in common."""
    planes = [Lanes.load(builder, plane, I64(0), I64, PLANE_WORDS) for plane in (one, other)]
    return (planes[0] & planes[1]).bit_count()


@compiled
def _refill(reservoir: Pointer) -> None:
    for word in range(PLANE_WORDS):
        reservoir[word] = -1
        reservoir[PLANE_WORDS + word] = 0


@compiled
def make_attempts(plan: Pointer, planes: Pointer, scratch: Pointer, begin: int, end: int) -> int:
    """Make the buffered attempts from `begin` up to `end`. Return the net hops over bond 0."""
    L = plan[common.PLAN_SIZE]
    ring = plan[common.PLAN_RING]
    buffer = uint32s_at(scratch, 0)
    hops = 0
    moved = words_at(buffer, _SPARE)
    for at in range(begin, end):
        bond = int64(buffer[_BONDS + at])
        toss = int64(buffer[_TOSSES + at])
        left = words_at(planes, bond * SITE_WORDS)
        allowed = uint32s_at(buffer, _ALLOWED + at * HOPS)
        pattern = plan[layout.PLAN_PATTERNS + (toss & 63)]
        signs = words_at(scratch, (toss >> 6) * PLANE_WORDS)
        if 0 < bond < L - 1:
            _move(left, words_at(left, SITE_WORDS), allowed, pattern, signs, moved)
            continue
        right = planes if ring and bond else words_at(left, SITE_WORDS)
        _move_and_record(left, right, allowed, pattern, signs, moved)
        if bond == 0:
            backward = words_at(moved, PLANE_WORDS)
            hops += copies_in_both(moved, moved) - copies_in_both(backward, backward)
        if not ring:
            _refill(right if bond else left)
    return hops
