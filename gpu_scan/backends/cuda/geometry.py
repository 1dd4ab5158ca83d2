"""The constants that a shape's kernels are compiled with. `workspace.cu` has the same layout."""

from dataclasses import dataclass

from gpu_scan._common import Shape
from gpu_scan.backends.packed import WORD

TRIALS, STARTS = -2, -1
"""The turns before those in which sizes climb from their neighbours."""
FEW_RESTARTS = 4
"""More than this are spread over teams, at the price of climbing from the winner again."""

MOST_IN_A_GROUP = 64
"""Matrices whose tasks are handed out together."""

MOST_SHARED_BYTES = 40 * 1024
"""With a block's list, under the 48 KiB that any device gives. Longer axes use global memory."""
_WORDS_FOR_A_WARP, _WORDS_FOR_FOUR_WARPS = 24, 128


@dataclass(frozen=True)
class Geometry:
    """Shapes that pad to the same words share their kernels."""

    row_words: int
    column_words: int
    in_bytes: bool = False
    """Whether the search keeps each cell in one byte."""

    @classmethod
    def of(cls, shape: Shape, fits_in_bytes: bool = False) -> "Geometry":
        """Bytes take more instructions to add, and pay only where a matrix outgrows the cache."""
        rows, columns = (-(-length // WORD) for length in shape)
        return cls(rows, columns, fits_in_bytes and rows + columns > _WORDS_FOR_A_WARP)

    @property
    def _words(self) -> int:
        return self.row_words + self.column_words

    @property
    def _mask_ints(self) -> int:
        return sum(-(-words // 4) * 4 for words in (self.row_words, self.column_words))

    @property
    def threads(self) -> int:
        """In a block."""
        return 128 if self._words <= _WORDS_FOR_FOUR_WARPS else 256

    @property
    def teams(self) -> int:
        """In a block."""
        return self.threads // WORD if self._words <= _WORDS_FOR_A_WARP else 1

    @property
    def resident_blocks(self) -> int:
        """The most on a multiprocessor. It holds a warp's climb to 64 registers, or else to 80."""
        return (1024 if self.teams > 1 else 768) // self.threads

    @property
    def record_ints(self) -> int:
        return WORD * self._words + self._mask_ints

    @property
    def workspace_ints(self) -> int:
        return self.record_ints + self._mask_ints

    @property
    def shared_bytes(self) -> int:
        """For a block's workspaces, or 0 if they do not fit."""
        wanted = 4 * self.teams * self.workspace_ints
        return wanted if wanted <= MOST_SHARED_BYTES else 0

    def group(self, kept_records: int, l2_bytes: int) -> int:
        """Count the matrices that fit in the L2 cache, in both orders and with their kept sums.

        The count is a power of two. If not even two fit, the cache cannot help, and the largest
        group lets the teams finish together.
        """
        cells = 2 * self.row_words * self.column_words * WORD**2
        each = cells * (1 if self.in_bytes else 2) + 4 * self.record_ints * kept_records
        fitting = l2_bytes // each if 2 * each <= l2_bytes else MOST_IN_A_GROUP
        return min(MOST_IN_A_GROUP, 1 << fitting.bit_length() - 1)

    def constants(self) -> dict[str, int]:
        return {
            "ROW_WORDS": self.row_words,
            "COLUMN_WORDS": self.column_words,
            "THREADS": self.threads,
            "RESIDENT_BLOCKS": self.resident_blocks,
            "TEAM": self.threads // self.teams,
            "IN_SHARED": int(self.shared_bytes > 0),
            "IN_BYTES": int(self.in_bytes),
            "TRIALS": TRIALS,
            "STARTS": STARTS,
            "FEW_RESTARTS": FEW_RESTARTS,
        }
