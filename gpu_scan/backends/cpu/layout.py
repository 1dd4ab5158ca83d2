"""Matrices are copied, turned and laid out for the search, compiled."""

from gpu_scan._common import Array
from gpu_scan.backends.cpu import simd
from gpu_scan.backends.cpu.draws import fill_words
from gpu_scan.backends.cpu.jit import helper, inlined, kernel
from gpu_scan.backends.cpu.simd import Pointer
from gpu_scan.backends.packed import WORD
from gpu_scan.search.philox import CELLS, Key

_BAND = 256
"""Rows that are filled together. They stay in the cache meanwhile."""


@helper
def lay_out(matrix: Array, sign: int, by_column: Array, by_row: Array, spare: Pointer) -> None:
    """Each line as `simd.lay_word` has it. `spare` begins as two words of zeros."""
    rows, columns = matrix.shape
    tall, wide = by_column.shape[1], by_row.shape[1]
    across, down, whole = simd.pointer(by_row), simd.pointer(by_column), columns // WORD
    for top in range(0, rows, WORD):
        for i in range(top, top + WORD):
            for word in range(wide // WORD):
                simd.keep_rolled()
                source = simd.advance(simd.pointer(matrix), i * columns + word * WORD)
                if i >= rows:
                    source = simd.advance(spare, WORD)
                elif word == whole:
                    simd.copy(source, spare, columns - whole * WORD)
                    source = spare
                simd.lay_word(source, sign, simd.advance(across, i * wide + word * WORD))
        for left in range(0, wide, WORD):
            source = simd.advance(across, top * wide + left)
            target = simd.advance(down, left * tall + top)
            simd.transpose_laid(source, wide, target, tall)


@inlined
def _rotate(source: Pointer, target: Pointer, lines: int, bounds: Array, drawn: Pointer) -> None:
    parts, edges = len(bounds) - 1, simd.pointer(bounds)
    for line in range(lines):
        for part in range(parts):
            start, span = line * edges[parts] + edges[part], edges[part + 1] - edges[part]
            offset = drawn[line * parts + part] * span >> 32
            head, tail = simd.advance(source, start + offset), simd.advance(source, start)
            simd.copy(head, simd.advance(target, start), span - offset)
            simd.copy(tail, simd.advance(target, start + span - offset), offset)


@inlined
def _turn(by_column: Pointer, by_row: Pointer, rows: int, columns: int) -> None:
    tile = simd.tile_of(by_row)
    for band in range(0, rows, _BAND):
        for j in range(0, columns, tile):
            for i in range(band, min(band + _BAND, rows), tile):
                # The last tiles overlap those before them.
                top, left = min(i, rows - tile), min(j, columns - tile)
                source = simd.advance(by_column, left * rows + top)
                simd.transpose(source, rows, simd.advance(by_row, top * columns + left), columns)


@kernel
def rotations(
    stack: Array,
    numbers: Array,
    key: Key,
    hub: Array,
    turns: tuple[bool, bool],
    bounds: tuple[Array, Array],
    spare: Array,
    words: Array,
) -> None:
    """`Rotations.draw`. `turns` says whether the rows are rotated, and whether the columns are."""
    _, rows, columns = stack.shape
    drawn = simd.pointer(words)
    for b in range(len(numbers)):
        source, out, other = simd.pointer(hub), simd.pointer(stack[b]), simd.pointer(spare)
        if turns[1]:
            # The last copy must land in the stack.
            first, second = (out, other) if turns[0] else (other, out)
            fill_words(
                drawn, 0, (columns * (len(bounds[1]) - 1) + 3) // 4, 1, numbers[b], CELLS, key
            )
            _rotate(source, first, columns, bounds[1], drawn)
            _turn(first, second, rows, columns)
            source = second
        if turns[0]:
            fill_words(drawn, 0, (rows * (len(bounds[0]) - 1) + 3) // 4, 0, numbers[b], CELLS, key)
            _rotate(source, out, rows, bounds[0], drawn)
