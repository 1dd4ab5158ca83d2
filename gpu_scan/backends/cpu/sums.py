"""The first half of a step: line sums, made from the nearest sums that are at hand."""

from typing import NamedTuple

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import inlined
from gpu_scan.backends.cpu.simd import Pointer, Run
from gpu_scan.backends.packed import WORD

PADDING = -(2**31)
"""The sum held by lanes past the end of an axis. No threshold is this low."""

EMPTY, WORKING, FIRST_KEPT = range(3)
"""Records: of no lines at all, of the climb in hand, and of each size's best block."""

_STREAMS = 8
"""Long lines are read this many at a time, which the CPU's prefetcher can follow."""


class Axis(NamedTuple):
    """One axis of the matrix in hand.

    A *record* has the sums of this axis's lines, the mask of the other axis's lines that they
    cover, and the threshold last used on them. Its sums hold whichever climb made them.
    """

    lines: Pointer
    """The other axis's lines, each `words` long."""
    words: int
    other_pairs: int
    """The length of the other axis's masks, in 64-bit words."""
    records: Pointer
    record_length: int
    members: Pointer


def record_length(words: int, other_words: int) -> int:
    """In 32-bit words, and a whole number of vectors."""
    return WORD * (words + (other_words + 2) // WORD + 1)


@inlined
def sums_of(axis: Axis, record: int) -> Pointer:
    return simd.advance(axis.records, record * axis.record_length)


@inlined
def covered(axis: Axis, record: int) -> Pointer:
    return simd.as_pairs(simd.advance(sums_of(axis, record), axis.words * WORD))


@inlined
def threshold_of(axis: Axis, record: int) -> Pointer:
    return simd.advance(covered(axis, record), axis.other_pairs)


@inlined
def keep(axis: Axis, source: int, target: int) -> None:
    """Copy a record, with the working threshold."""
    for word in range(axis.record_length // WORD):
        simd.keep_rolled()
        simd.store(sums_of(axis, target), word, simd.load(sums_of(axis, source), word))
    threshold_of(axis, target)[0] = threshold_of(axis, WORKING)[0]


@inlined
def forget(axis: Axis, record: int) -> None:
    """Mark it as covering no lines. `nearest` then prefers `EMPTY`, so its sums are never read."""
    for pair in range(axis.other_pairs):
        covered(axis, record)[pair] = 0


@inlined
def nearest(axis: Axis, wanted: Pointer, own: int, donor: int) -> tuple[int, int]:
    """The fewest lines to add or remove, and the record that needs them."""
    empty = working = owns = donors = 0
    for pair in range(axis.other_pairs):
        simd.keep_rolled()
        new = simd.as_pairs(wanted)[pair]
        empty += simd.count_bits(new)
        working += simd.count_bits(new ^ covered(axis, WORKING)[pair])
        owns += simd.count_bits(new ^ covered(axis, own)[pair])
        donors += simd.count_bits(new ^ covered(axis, donor)[pair])
    # The distance goes in the high bits, so that a minimum chooses with no branch.
    fresh = min(empty << 32 | EMPTY, working << 32 | WORKING)
    least = min(fresh, min(owns << 32 | own, donors << 32 | donor))
    return least >> 32, least & 0xFFFFFFFF


@inlined
def _short_update(sums: Run, axis: Axis, start: int, wanted: Pointer) -> None:
    """For an axis whose sums all stay in registers."""
    length = len(sums) * WORD
    for pair in range(axis.other_pairs):
        simd.keep_rolled()
        new, old = simd.as_pairs(wanted)[pair], covered(axis, start)[pair]
        covered(axis, WORKING)[pair] = new
        lines = simd.advance(axis.lines, 2 * WORD * pair * length)
        entering, leaving = new & ~old, old & ~new
        while entering:
            sums = simd.run_plus(sums, simd.advance(lines, simd.lowest_bit(entering) * length))
            entering &= entering - 1
        while leaving:
            sums = simd.run_minus(sums, simd.advance(lines, simd.lowest_bit(leaving) * length))
            leaving &= leaving - 1
    simd.store_run(sums_of(axis, WORKING), sums)


@inlined
def _list_changes(axis: Axis, start: int, wanted: Pointer, listed: Pointer) -> tuple[int, int]:
    """List the lines that enter upwards from `listed`, and those that leave downwards."""
    entering = leaving = 0
    for pair in range(axis.other_pairs):
        simd.keep_rolled()
        new = simd.as_pairs(wanted)[pair]
        changed = new ^ covered(axis, start)[pair]
        covered(axis, WORKING)[pair] = new
        while changed:
            simd.keep_rolled()
            bit = simd.lowest_bit(changed)
            changed &= changed - 1
            # Writing to both lists spares a branch that would often be mispredicted.
            listed[entering] = listed[-1 - leaving] = (2 * WORD * pair + bit) * axis.words
            enters = new >> bit & 1
            entering, leaving = entering + enters, leaving + 1 - enters
    return entering, leaving


@inlined
def _with_listed(sums: Run, lines: Pointer, listed: Pointer, gained: range, lost: range) -> Run:
    for i in gained:
        simd.keep_rolled()
        sums = simd.run_plus(sums, simd.advance(lines, listed[i] * WORD))
    for i in lost:
        simd.keep_rolled()
        sums = simd.run_minus(sums, simd.advance(lines, listed[-1 - i] * WORD))
    return sums


@inlined
def _long_update(axis: Axis, start: int, wanted: Pointer, listed: Pointer) -> None:
    entering, leaving = _list_changes(axis, start, wanted, listed)
    base, out, in_fours = sums_of(axis, start), sums_of(axis, WORKING), (axis.words & -4) * WORD
    for done in range(0, max(entering, leaving, 1), _STREAMS):
        gained = range(done, min(done + _STREAMS, entering))
        lost = range(done, min(done + _STREAMS, leaving))
        for at in range(0, in_fours, 4 * WORD):
            four, lines = simd.load_run(simd.advance(base, at), 4), simd.advance(axis.lines, at)
            simd.store_run(simd.advance(out, at), _with_listed(four, lines, listed, gained, lost))
        for at in range(in_fours, axis.words * WORD, WORD):
            one, lines = simd.load_run(simd.advance(base, at), 1), simd.advance(axis.lines, at)
            simd.store_run(simd.advance(out, at), _with_listed(one, lines, listed, gained, lost))
        base = out


@inlined
def update_sums(axis: Axis, start: int, wanted: Pointer, listed: Pointer) -> None:
    """Make the working record cover the wanted lines, beginning from the record `start`."""
    base = sums_of(axis, start)
    # Each length of run is a type of its own, so each needs its own branch.
    if axis.words == 1:
        _short_update(simd.load_run(base, 1), axis, start, wanted)
    elif axis.words == 2:
        _short_update(simd.load_run(base, 2), axis, start, wanted)
    elif axis.words == 3:
        _short_update(simd.load_run(base, 3), axis, start, wanted)
    elif axis.words == 4:
        _short_update(simd.load_run(base, 4), axis, start, wanted)
    elif axis.words == 5:
        _short_update(simd.load_run(base, 5), axis, start, wanted)
    elif axis.words == 6:
        _short_update(simd.load_run(base, 6), axis, start, wanted)
    elif axis.words == 7:
        _short_update(simd.load_run(base, 7), axis, start, wanted)
    elif axis.words == 8:
        _short_update(simd.load_run(base, 8), axis, start, wanted)
    else:
        _long_update(axis, start, wanted, listed)
