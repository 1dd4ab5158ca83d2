"""The whole search, compiled."""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.base import NO_SUM
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.draws import fill_words
from gpu_scan.backends.cpu.jit import inlined, kernel, spliced
from gpu_scan.backends.cpu.layout import lay_out
from gpu_scan.backends.cpu.selection import bracket, ceiling, members_total, top_k
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.cpu.sums import (
    EMPTY,
    FULL,
    PADDING,
    WORKING,
    Axis,
    covered,
    forget,
    keep,
    nearest,
    sums_of,
    threshold_of,
    update_sums,
)
from gpu_scan.backends.cpu.updates import change_many_lines
from gpu_scan.backends.packed import WORD
from gpu_scan.search.philox import START_KEY_SHIFT, STARTS, Key
from gpu_scan.search.plan import NO_LIMIT

Pair = tuple[Array, Array]


class Schedule(NamedTuple):
    """The plan, as the kernel reads it."""

    sizes: Array
    restarts: Array
    neighbours: Array
    rounds_of_size: Array
    most_steps: Array
    record_of_size: Array
    tasks: Array
    """(size, axis to choose first), in three sweeps: the random starts, then each colour."""
    sweep_starts: Array
    rounds: int
    patience: int


class Scratch(NamedTuple):
    lines: Pair
    records: Pair
    masks: Array
    line_list: Array
    drawn: Array
    spare: Array
    improved_in: Array
    """The turn in which each size's block last changed."""


class Terms(NamedTuple):
    """What one climb is up against, and the records that may spare it work."""

    to_beat: int
    from_neighbour: bool
    patience: int
    most_steps: int
    own: int
    donor: int


@inlined
def _copy(source: Pointer, target: Pointer, words: int) -> None:
    for word in range(words):
        simd.keep_rolled()
        target[word] = source[word]


@inlined
def _open_axis(scratch: Scratch, a: int, other_length: int) -> Axis:
    lines, records = scratch.lines[a], scratch.records[a]
    return Axis(
        simd.pointer(lines),
        lines.shape[1] // WORD,
        other_length,
        (len(lines) // WORD + 1) // 2,
        simd.pointer(records),
        records.shape[1],
        simd.pointer(scratch.masks[a]),
    )


@inlined
def _take_first(axis: Axis, k: int) -> None:
    for word in range(axis.words):
        simd.keep_rolled()
        axis.members[word] = (1 << min(max(k - word * WORD, 0), WORD)) - 1


@spliced
def _total(axis: Axis, line_list: Pointer) -> None:
    """Fill in the record of all lines, whose mask never changes."""
    old, new = covered(axis, np.int64(EMPTY)), covered(axis, np.int64(FULL))
    base, out = sums_of(axis, np.int64(EMPTY)), sums_of(axis, np.int64(FULL))
    change_many_lines(axis.lines, axis.words, base, out, axis.other_pairs, old, new, line_list)


@spliced
def _draw_start(
    axis: Axis,
    length: int,
    k: int,
    stream: tuple[int, int, int],
    key: Key,
    drawn: Pointer,
    keys: Pointer,
) -> None:
    """Make the members a random k-subset: the lines with the k largest random keys."""
    restart, number, size = stream
    fill_words(drawn, np.int64(0), axis.words * (WORD // 4), restart, number, STARTS + size, key)
    for line in range(axis.words * WORD):
        keys[line] = drawn[line] >> START_KEY_SHIFT if line < length else PADDING
    top = np.int64(2 ** (32 - START_KEY_SHIFT))
    top_k(keys, axis.words, k, np.int64(0), top, top - top * k // length, axis.members)


@inlined
def _climb(axes: Pointer, a: int, size: Pointer, terms: Terms, line_list: Pointer) -> int:
    """Climb from the other axis's members, and return the sum reached, if it beats the best.

    The members of axis `a` start as those of the block to beat, or as any k lines if there is none.
    """
    steps, has_rival = 0, terms.from_neighbour
    held = other_held = np.int64(WORKING)
    while True:
        axis, wanted, k, other_k = axes[a], axes[1 - a].members, size[a], size[1 - a]
        changes = 1
        if steps < 2:
            changes, held = nearest(axis, wanted, terms.own, terms.donor)
        if changes:
            update_sums(axis, held, wanted, line_list)
            held = np.int64(WORKING)
        sums, steps = sums_of(axis, held), steps + 1
        on_trial = has_rival and steps == terms.patience
        guess = threshold_of(axis, terms.own if steps <= 2 else WORKING)[0]
        if on_trial and ceiling(sums, axis.words, k, other_k, guess) <= terms.to_beat:
            return NO_SUM
        weakest, challenger = bracket(sums, axis.words, axis.members)
        if steps == 1 and weakest > challenger and has_rival and terms.most_steps == NO_LIMIT:
            # These are the lines of the best block, a local optimum, so no step can beat it.
            return NO_SUM
        settled = steps > 1 and weakest >= challenger
        if not settled and weakest <= challenger:
            weakest = top_k(sums, axis.words, k, weakest, challenger, guess, axis.members)
        threshold_of(axis, WORKING)[0] = weakest
        ended = settled or steps == terms.most_steps
        if ended or on_trial:
            reached = members_total(sums, axis.words, axis.members, k * other_k)
            if reached <= terms.to_beat:
                return NO_SUM
            if ended:
                keep(axis, held, terms.own)
                keep(axes[1 - a], other_held, terms.own)
                return reached
        a, held, other_held = 1 - a, other_held, held


@kernel
def search(
    stack: Array,
    sign: int,
    numbers: Array,
    key: Key,
    plan: Schedule,
    scratch: Scratch,
    sums: Array,
    members: Pair,
    stop_flag: Array,
) -> None:
    """Turn -1 is the random starts. One loop serves every turn, so the climb is compiled once."""
    rows = _open_axis(scratch, np.int64(0), stack.shape[2])
    columns = _open_axis(scratch, np.int64(1), stack.shape[1])
    axes = simd.in_memory(rows, columns)
    line_list = simd.advance(simd.pointer(scratch.line_list), len(scratch.line_list) // 2)
    sizes = simd.pointer(plan.sizes)
    tasks = simd.pointer(plan.tasks)
    neighbours = simd.pointer(plan.neighbours)
    records, improved_in = simd.pointer(plan.record_of_size), simd.pointer(scratch.improved_in)
    for b in range(len(stack)):
        lay_out(stack[b], sign, scratch.lines[0], scratch.lines[1], simd.pointer(scratch.spare))
        for side in range(2):
            simd.keep_rolled()
            _total(axes[side], line_list)
        for record in range(WORKING, len(scratch.records[0])):
            forget(rows, record)
            forget(columns, record)
        best_sums = simd.pointer(sums[b])
        best_rows, best_columns = simd.pointer(members[0][b]), simd.pointer(members[1][b])
        for turn in range(-1, 2 * plan.rounds):
            sweep = 0 if turn < 0 else 1 + turn % 2
            for task in range(plan.sweep_starts[sweep], plan.sweep_starts[sweep + 1]):
                size, a = tasks[2 * task], tasks[2 * task + 1]
                if turn >= 2 * simd.pointer(plan.rounds_of_size)[size]:
                    continue
                axis, other = axes[a], axes[1 - a]
                blocks, other_blocks = (best_columns, best_rows) if a else (best_rows, best_columns)
                k = sizes[2 * size + a]
                other_k = sizes[2 * size + 1 - a]
                best = simd.advance(blocks, size * axis.words)
                for start in range(simd.pointer(plan.restarts)[size] if turn < 0 else 2):
                    if stop_flag[0]:
                        return
                    if turn < 0:
                        donor, length = size, stack.shape[2 - a]
                        stream = start, numbers[b], size
                        _draw_start(
                            other,
                            length,
                            other_k,
                            stream,
                            key,
                            simd.pointer(scratch.drawn),
                            line_list,
                        )
                        _take_first(axis, k)
                    else:
                        donor = neighbours[4 * size + 2 * a + start]
                        if donor < 0 or (turn > 1 and improved_in[donor] != turn - 1):
                            continue
                        _copy(
                            simd.advance(other_blocks, donor * other.words),
                            other.members,
                            other.words,
                        )
                        _copy(best, axis.members, axis.words)
                    own, most_steps = records[size], simd.pointer(plan.most_steps)[size]
                    terms = Terms(
                        best_sums[size], turn >= 0, plan.patience, most_steps, own, records[donor]
                    )
                    reached = _climb(axes, a, simd.advance(sizes, 2 * size), terms, line_list)
                    if reached != NO_SUM:
                        best_sums[size], improved_in[size] = reached, turn
                        _copy(axis.members, best, axis.words)
                        _copy(
                            other.members,
                            simd.advance(other_blocks, size * other.words),
                            other.words,
                        )
