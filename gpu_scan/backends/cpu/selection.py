"""The second half of a step: the k largest sums."""

from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.jit import helper, inlined
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.cpu.sums import PADDING

_CELLS_SAFE_IN_INT32 = 2**16


@inlined
def bracket(values: Pointer, words: int, members: Pointer) -> tuple[int, int]:
    """The weakest member and the best outsider. The k-th largest value lies between them."""
    inside, outside = simd.splat(2**31 - 1), simd.splat(PADDING)
    for word in range(words):
        simd.keep_rolled()
        lanes = simd.load(values, word)
        inside = simd.choose(members[word], simd.smaller(inside, lanes), inside)
        outside = simd.choose(members[word], outside, simd.larger(outside, lanes))
    return simd.smallest(inside), simd.largest(outside)


@inlined
def _take_at_least(values: Pointer, words: int, threshold: int, members: Pointer) -> int:
    count = 0
    for word in range(words):
        simd.keep_rolled()
        members[word] = bits = simd.bits_at_least(simd.load(values, word), threshold)
        count += simd.count_bits(bits)
    return count


@helper
def top_k(values: Pointer, words: int, k: int, low: int, high: int, members: Pointer) -> int:
    """Move `members` to the k largest values, and return a threshold that parts them from the rest.

    The k-th largest is from `low` to `high`. The lowest index wins ties.
    """
    high += 1
    # At least k values reach `low`, and fewer than k reach `high`.
    while high - low > 1:
        middle = (low + high) >> 1
        surplus = _take_at_least(values, words, middle, members) - k
        if surplus == 0:
            return middle
        low, high = (middle, high) if surplus > 0 else (low, middle)
    places = k - _take_at_least(values, words, high, members)
    for word in range(words):
        simd.keep_rolled()
        tied = simd.bits_at_least(simd.load(values, word), low) ^ members[word]
        while tied and places:
            members[word] |= tied & -tied
            tied &= tied - 1
            places -= 1
    return low


@inlined
def members_total(values: Pointer, words: int, members: Pointer, cells: int) -> int:
    """The sum of a block of that many cells."""
    zero = lanes = simd.splat(0)
    if cells <= _CELLS_SAFE_IN_INT32:
        for word in range(words):
            simd.keep_rolled()
            lanes = simd.add(lanes, simd.choose(members[word], simd.load(values, word), zero))
        return simd.total(lanes)
    total = 0
    for word in range(words):
        simd.keep_rolled()
        total += simd.wide_total(simd.choose(members[word], simd.load(values, word), zero))
    return total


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
