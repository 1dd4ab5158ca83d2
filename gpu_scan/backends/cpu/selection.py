"""The second half of a step: the k largest sums."""

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.cpu.sums import PADDING

_CELLS_SAFE_IN_INT32 = 2**16
_LONG = 16
"""Words."""


@inlined
def bracket(values: Pointer, words: int, members: Pointer) -> tuple[int, int]:
    """The weakest member and the best outsider. The k-th largest value lies between them."""
    inside, outside = simd.splat(2**31 - 1), simd.splat(PADDING)
    for word in range(words):
        simd.keep_rolled()
        lanes, bits = simd.load(values, word), members[word]
        if simd.has_bit_masks():
            inside = simd.choose(bits, simd.smaller(inside, lanes), inside)
            outside = simd.choose(bits, outside, simd.larger(outside, lanes))
        else:
            sides = simd.extremes(bits)
            inside = simd.smaller(inside, simd.larger(lanes, sides))
            outside = simd.larger(outside, simd.smaller(lanes, sides))
    return simd.smallest(inside), simd.largest(outside)


@inlined
def _take_above(values: Pointer, words: int, threshold: int, members: Pointer) -> int:
    count = 0
    for word in range(words):
        simd.keep_rolled()
        members[word] = bits = simd.bits_above(simd.load(values, word), threshold)
        count += simd.count_bits(bits)
    return count


@inlined
def _count_above(values: Pointer, words: int, threshold: int) -> int:
    counts = simd.splat(0)
    for word in range(words):
        simd.keep_rolled()
        counts = simd.count_above(counts, simd.load(values, word), threshold)
    return simd.total(counts)


@helper
def top_k(
    values: Pointer, words: int, k: int, low: int, high: int, guess: int, members: Pointer
) -> int:
    """Move `members` to the k largest values, and return a threshold that parts them from the rest.

    The k-th largest is from `low` to `high`, and may be near `guess`. The lowest index wins ties.
    """
    low, too_many, too_few = low - 1, 0, 0
    middle = guess if words >= _LONG and low < guess < high else (low + high) >> 1
    # At least k values are above `low`, and fewer than k are above `high`.
    while high - low > 1:
        if simd.has_bit_masks():
            surplus = _take_above(values, words, middle, members) - k
        else:
            surplus = _count_above(values, words, middle) - k
        if surplus == 0:
            if not simd.has_bit_masks():
                _take_above(values, words, middle, members)
            return middle
        low, high = (middle, high) if surplus > 0 else (low, middle)
        moved = surplus != too_many and surplus != -too_few
        too_many, too_few = (surplus, too_few) if surplus > 0 else (too_many, -surplus)
        middle = (low + high) >> 1
        if words >= _LONG and moved and too_many * too_few > 0 and high - low > 8:
            # Where the counts point, but never at an end. Ties leave them nothing to say.
            share = 0.125 + 0.75 * too_many / (too_many + too_few)
            middle = low + int((high - low) * share)
    places = k - _take_above(values, words, high, members)
    for word in range(words):
        simd.keep_rolled()
        tied = simd.bits_above(simd.load(values, word), low) ^ members[word]
        while tied and places:
            members[word] |= tied & -tied
            tied &= tied - 1
            places -= 1
    return high


@inlined
def members_total(values: Pointer, words: int, members: Pointer, cells: int) -> int:
    """The sum of a block of that many cells."""
    lanes, total = simd.splat(0), 0
    for word in range(words):
        simd.keep_rolled()
        # Along a long axis most words have no member.
        if words < _LONG or members[word]:
            if simd.has_bit_masks():
                own = simd.choose(members[word], simd.load(values, word), simd.splat(0))
            else:
                own = simd.where_negative(simd.extremes(members[word]), simd.load(values, word))
            if cells <= _CELLS_SAFE_IN_INT32:
                lanes = simd.add(lanes, own)
            else:
                total += simd.wide_total(own)
    return total + simd.total(lanes)


@inlined
def ceiling(values: Pointer, words: int, k: int, other_k: int, threshold: int) -> int:
    """No k values sum to more. The nearer the threshold is to the k-th largest, the tighter."""
    if 2 * words * other_k > _CELLS_SAFE_IN_INT32:
        return 2**62
    threshold = max(threshold, -other_k * 2**15)
    level, excess = simd.splat(threshold), simd.splat(0)
    for word in range(words):
        simd.keep_rolled()
        excess = simd.add(excess, simd.subtract(simd.larger(simd.load(values, word), level), level))
    return k * threshold + simd.wide_total(excess)
