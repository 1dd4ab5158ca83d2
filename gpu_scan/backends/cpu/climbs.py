"""Whole climbs, compiled."""

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.base import NO_SUM
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.draws import fill_words
from gpu_scan.backends.cpu.jit import helper, inlined, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.cpu.step import (
    PADDING,
    Axis,
    bracket,
    clear_if_cheaper,
    clear_sums,
    members_total,
    top_k,
    update_sums,
)
from gpu_scan.backends.packed import WORD
from gpu_scan.search.philox import START_KEY_SHIFT, STARTS, Key

Pair = tuple[Array, Array]


@inlined
def _copy(source: Pointer, target: Pointer, words: int) -> None:
    for word in range(words):
        simd.keep_rolled()
        target[word] = source[word]


@inlined
def _open_axis(a: int, b: int, batch: Pair, numbers: Array, masks: Array, zeros: Array) -> Axis:
    lines, other = batch[a], batch[1 - a]
    axis = Axis(
        simd.pointer(lines[b]),
        other.shape[1],
        lines.shape[2] // WORD,
        other.shape[2] // WORD,
        simd.pointer(numbers[a]),
        simd.pointer(masks[a]),
        simd.pointer(masks[2 + a]),
        simd.pointer(numbers[2]),
        simd.pointer(numbers[3]),
        simd.pointer(zeros),
    )
    clear_sums(axis)
    return axis


@inlined
def _take_first(axis: Axis, k: int) -> None:
    for word in range(axis.words):
        simd.keep_rolled()
        axis.members[word] = (1 << min(max(k - word * WORD, 0), WORD)) - 1


@helper
def _draw_start(
    axis: Axis, k: int, restart: int, number: int, size: int, key: Key, drawn: Pointer
) -> None:
    """Make the members a random k-subset: the lines with the k largest random keys."""
    fill_words(drawn, 0, axis.words * (WORD // 4), restart, number, STARTS + size, key)
    keys = axis.entering
    for line in range(axis.words * WORD):
        keys[line] = drawn[line] >> START_KEY_SHIFT if line < axis.length else PADDING
    _take_first(axis, k)
    top_k(keys, axis.words, k, 0, 2 ** (32 - START_KEY_SHIFT), axis.members)


@inlined
def _climb(axis: Axis, k: int, other: Axis, other_k: int, to_beat: int, patience: int) -> int:
    """Climb from the members of `other`, and return the sum reached.

    The members of `axis` start as those of the block to beat, or as any k lines if there is none.
    """
    reached, steps = NO_SUM, 0
    while steps != patience or reached > to_beat:
        if steps < 2:
            clear_if_cheaper(axis, other.members)
        update_sums(axis, other.members)
        weakest, challenger = bracket(axis.sums, axis.words, axis.members)
        if steps > 0 and weakest >= challenger:
            break
        if weakest > challenger and to_beat != NO_SUM:
            # These are the best block's own lines, so the next step could only match it.
            break
        top_k(axis.sums, axis.words, k, weakest, challenger, axis.members)
        reached, steps = members_total(axis, k * other_k), steps + 1
        axis, k, other, other_k = other, other_k, axis, k
    return reached


@kernel
def climb(
    batch: Pair,
    sums: Array,
    members: Pair,
    sizes: Array,
    tasks: Array,
    sources: Array,
    restarts: Array,
    patience: int,
    numbers: Array,
    key: Key,
    scratch: tuple[Array, Array, Array, Array],
    stop_flag: Array,
) -> None:
    """Climb from neighbours, or from random starts if `sources` is empty.

    A task is (size, axis to choose first, index into `sources`). One kernel serves both kinds
    of start, so that the climb is compiled once.
    """
    integers, masks, zeros, words = scratch
    at_random = len(sources) == 0
    for b in range(len(sums)):
        rows = _open_axis(np.int64(0), b, batch, integers, masks, zeros)
        columns = _open_axis(np.int64(1), b, batch, integers, masks, zeros)
        for task in range(len(tasks)):
            size, a, t = tasks[task, 0], tasks[task, 1], tasks[task, 2]
            axis, other = (columns, rows) if a else (rows, columns)
            k, other_k = sizes[size, a], sizes[size, 1 - a]
            best, other_best = (
                simd.pointer(members[a][b, size]),
                simd.pointer(members[1 - a][b, size]),
            )
            for start in range(restarts[size] if at_random else 2):
                if stop_flag[0]:
                    return
                if at_random:
                    _draw_start(other, other_k, start, numbers[b], size, key, simd.pointer(words))
                    _take_first(axis, k)
                elif sources[b, t, 2 * a + start] >= 0:
                    donor = members[1 - a][b, sources[b, t, 2 * a + start]]
                    _copy(simd.pointer(donor), other.members, other.words)
                    _copy(best, axis.members, axis.words)
                else:
                    continue
                to_beat = NO_SUM if at_random else sums[b, size]
                reached = _climb(axis, k, other, other_k, to_beat, patience)
                if reached > sums[b, size]:
                    sums[b, size] = reached
                    _copy(axis.members, best, axis.words)
                    _copy(other.members, other_best, other.words)
