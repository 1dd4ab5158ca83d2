"""The first half of a step: line sums, made from the nearest sums that are at hand."""

from typing import NamedTuple

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import inlined, spliced
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.cpu.updates import change_lines
from gpu_scan.backends.packed import WORD

PADDING = -(2**31)
"""The sum held by lanes past the end of an axis. No threshold is this low."""

EMPTY, FULL, WORKING, FIRST_KEPT = range(4)
"""Records: of no lines, of all, of the climb in hand, and of each size's best block."""


class Axis(NamedTuple):
    """One axis of the matrix in hand.

    A *record* has the sums of this axis's lines, the mask of the other axis's lines that they
    cover, and the threshold last used on them. Its sums hold whichever climb made them.
    """

    lines: Pointer
    """The other axis's lines, each `words` long."""
    words: int
    other_length: int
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
    fresh = min(empty << 32 | EMPTY, (axis.other_length - empty) << 32 | FULL)
    fresh = min(fresh, working << 32 | WORKING)
    least = min(fresh, min(owns << 32 | own, donors << 32 | donor))
    return least >> 32, least & 0xFFFFFFFF


@spliced
def update_sums(axis: Axis, start: int, wanted: Pointer, line_list: Pointer) -> None:
    """Make the working record cover the wanted lines, beginning from the record `start`."""
    new, base, out = simd.as_pairs(wanted), sums_of(axis, start), sums_of(axis, WORKING)
    change_lines(
        axis.lines, axis.words, base, out, axis.other_pairs, covered(axis, start), new, line_list
    )
    for pair in range(axis.other_pairs):
        simd.keep_rolled()
        covered(axis, WORKING)[pair] = new[pair]
