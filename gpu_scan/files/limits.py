"""Refuse a file that would unpack to too much, or reach outside its arrays, before it does."""

import io
from collections.abc import Callable
from typing import IO, Any

from gpu_scan.files.read_options import ReadError
from gpu_scan.inputs.arrays.matrix import Matrix, coerced
from gpu_scan.inputs.machine import machine_memory, spare_memory

ALWAYS_UNPACKED = 2**28
"""Bytes. Beyond these, a file may grow at most `MOST_GROWTH` times."""
MOST_GROWTH = 100
"""Tables of measurements shrink under 20 times, and a bomb over 1,000."""
LONGEST_LINE = 2**25
"""Characters: a million cells of 32."""
HELD_COPIES = 6
"""A file's bytes, its text and its parsed cells are held together."""
_PIECE = 2**22
"""Bytes read between checks of a limit."""


def size_of(file: IO[bytes]) -> int:
    size = file.seek(0, io.SEEK_END)
    file.seek(0)
    return size


def check_unpacked(size: int, packed: int) -> None:
    limit = max(ALWAYS_UNPACKED, MOST_GROWTH * packed)
    if size > limit:
        raise ReadError(
            f"It unpacks to over {limit / 1e6:,.0f} MB, more than {MOST_GROWTH} times its size. If "
            "that is right, unpack it first, or save a sparse matrix as MatrixMarket or .h5ad."
        )


def check_held(size: float) -> None:
    """For bytes that must be in memory whole, and will be copied as they are read."""
    if size > machine_memory() / HELD_COPIES:
        raise ReadError(
            f"Reading it would hold over {size / 1e6:,.0f} MB at once, and the limit on this "
            f"machine is {spare_memory() / HELD_COPIES / 1e6:,.0f} MB. Keep fewer rows or columns."
        )


def whole(file: IO[bytes]) -> bytes:
    """All that is left, even of a pipe."""
    held = io.BytesIO()
    while piece := file.read(_PIECE):
        check_held(held.tell() + len(piece))
        held.write(piece)
    return held.getvalue()


def unpacked(stream: IO[bytes], packed: Callable[[], int]) -> IO[bytes]:
    """A decompressing stream, once it is known to end in time. A short one is kept in memory.

    `packed` gives the compressed bytes used so far.
    """
    pieces, size = [], 0
    while piece := stream.read(_PIECE):
        size += len(piece)
        check_unpacked(size, packed())
        pieces.append(piece)
        # Past this, unpacking twice is better than holding it.
        if size > ALWAYS_UNPACKED / 4:
            pieces.clear()
    if size <= ALWAYS_UNPACKED / 4:
        return io.BytesIO(b"".join(pieces))
    stream.seek(0)
    return stream


def dense(cells: Any) -> Matrix:
    """SciPy trusts a sparse matrix's indices, and a damaged file's would lead outside it."""
    if hasattr(cells, "check_format"):
        cells.check_format(full_check=True)
    return coerced(cells)
