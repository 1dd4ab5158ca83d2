"""One step of a climb: line sums, then the k largest of them."""

from typing import Any, NamedTuple

import numpy as np

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined
from gpu_scan.backends.cpu.simd import Pointer, Vector
from gpu_scan.backends.packed import WORD

PADDING = -(2**31)
"""The sum held by lanes past the end of an axis. No threshold is this low."""

_CELLS_SAFE_IN_INT32 = 2**16


class Axis(NamedTuple):
    """One axis of the matrix in hand. Its `lines` are those of the other axis."""

    lines: Pointer
    length: int
    words: int
    other_words: int
    sums: Pointer
    summed: Pointer
    """The mask of the lines that are in `sums` now."""
    members: Pointer
    entering: Pointer
    leaving: Pointer
    zeros: Pointer


@inlined
def clear_sums(axis: Axis) -> None:
    for word in range(axis.words):
        simd.keep_rolled()
        simd.store(axis.sums, word, simd.splat(0))
    for lane in range(axis.length, axis.words * WORD):
        simd.keep_rolled()
        axis.sums[lane] = PADDING
    for word in range(axis.other_words):
        simd.keep_rolled()
        axis.summed[word] = 0


@inlined
def _two_words(mask: Pointer, word: int) -> Any:
    return np.int64(mask[word]) | np.int64(mask[word + 1]) << WORD


@inlined
def _list_changes(axis: Axis, wanted: Pointer) -> tuple[int, int]:
    """List the lines that enter and leave, 64 at a time and with no branch on which is which."""
    entering = leaving = 0
    for word in range(0, axis.other_words, 2):
        simd.keep_rolled()
        new = _two_words(wanted, word)
        changed = new ^ _two_words(axis.summed, word)
        axis.summed[word], axis.summed[word + 1] = new, new >> WORD
        while changed:
            simd.keep_rolled()
            bit = simd.lowest_bit(changed)
            changed &= changed - 1
            axis.entering[entering] = axis.leaving[leaving] = word * WORD + bit
            enters = new >> bit & 1
            entering, leaving = entering + enters, leaving + 1 - enters
    return entering, leaving


@inlined
def _two_lines(axis: Axis, listed: Pointer, at: int, count: int) -> tuple[Pointer, Pointer]:
    stride = axis.words * WORD
    return (
        simd.advance(axis.lines, listed[at] * stride) if at < count else axis.zeros,
        simd.advance(axis.lines, listed[at + 1] * stride) if at + 1 < count else axis.zeros,
    )


@inlined
def _pair_sum(lines: tuple[Pointer, Pointer], word: int) -> Vector:
    return simd.add(simd.load(lines[0], word), simd.load(lines[1], word))


@inlined
def update_sums(axis: Axis, wanted: Pointer) -> None:
    """Make `sums` cover the wanted lines, touching only the lines that changed."""
    entering, leaving = _list_changes(axis, wanted)
    # Four lines a pass, so that the sums are loaded and stored a quarter as often.
    done = 0
    while done < leaving:
        gained = _two_lines(axis, axis.entering, done, entering)
        lost = _two_lines(axis, axis.leaving, done, leaving)
        for word in range(axis.words):
            simd.keep_rolled()
            change = simd.subtract(_pair_sum(gained, word), _pair_sum(lost, word))
            simd.store(axis.sums, word, simd.add(simd.load(axis.sums, word), change))
        done += 2
    while done < entering:
        gained = _two_lines(axis, axis.entering, done, entering)
        more = _two_lines(axis, axis.entering, done + 2, entering)
        for word in range(axis.words):
            simd.keep_rolled()
            change = simd.add(_pair_sum(gained, word), _pair_sum(more, word))
            simd.store(axis.sums, word, simd.add(simd.load(axis.sums, word), change))
        done += 4


@inlined
def clear_if_cheaper(axis: Axis, wanted: Pointer) -> None:
    balance = 0
    for word in range(axis.other_words):
        simd.keep_rolled()
        balance += simd.count_bits(wanted[word] ^ axis.summed[word]) - simd.count_bits(wanted[word])
    if balance > 0:
        clear_sums(axis)


@inlined
def bracket(values: Pointer, words: int, members: Pointer) -> tuple[int, int]:
    """The least member and the greatest outsider. The k-th largest value lies between them.

    Any k members will do, and the closer they are to the top k, the tighter the bracket.
    """
    inside, outside = simd.splat(2**31 - 1), simd.splat(PADDING)
    for word in range(words):
        simd.keep_rolled()
        lanes = simd.load(values, word)
        inside = simd.choose(members[word], simd.smaller(inside, lanes), inside)
        outside = simd.choose(members[word], outside, simd.larger(outside, lanes))
    return simd.smallest(inside), simd.largest(outside)


@inlined
def _count_at_least(values: Pointer, words: int, threshold: int) -> int:
    count = 0
    for word in range(words):
        simd.keep_rolled()
        count += simd.count_bits(simd.bits_at_least(simd.load(values, word), threshold))
    return count


@helper
def top_k(values: Pointer, words: int, k: int, low: int, high: int, members: Pointer) -> None:
    """Move `members` to the k largest values, given their bracket. The lowest index wins ties."""
    if low > high:
        return
    high += 1
    # At least k values reach `low`, and fewer than k reach `high`.
    while high - low > 1:
        middle = (low + high) >> 1
        count = _count_at_least(values, words, middle)
        if count == k:
            for word in range(words):
                simd.keep_rolled()
                members[word] = simd.bits_at_least(simd.load(values, word), middle)
            return
        low, high = (middle, high) if count > k else (low, middle)
    places = k - _count_at_least(values, words, high)
    for word in range(words):
        simd.keep_rolled()
        lanes = simd.load(values, word)
        bits = simd.bits_at_least(lanes, high)
        tied = simd.bits_at_least(lanes, low) & ~bits
        while tied and places:
            bits |= tied & -tied
            tied &= tied - 1
            places -= 1
        members[word] = bits


@inlined
def members_total(axis: Axis, cells: int) -> int:
    """The sum of a block of that many cells."""
    zero = lanes = simd.splat(0)
    if cells <= _CELLS_SAFE_IN_INT32:
        for word in range(axis.words):
            simd.keep_rolled()
            lanes = simd.add(
                lanes, simd.choose(axis.members[word], simd.load(axis.sums, word), zero)
            )
        return simd.total(lanes)
    total = 0
    for word in range(axis.words):
        simd.keep_rolled()
        total += simd.wide_total(simd.choose(axis.members[word], simd.load(axis.sums, word), zero))
    return total
