"""The memory layout that the Numba and CUDA kernels share.

Each line is padded with zeros to a whole number of 32-cell words, and a set of lines is a bit
mask of uint32 words.
"""

from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.base import Backend, SearchState
from gpu_scan.backends.block_sums import WORD as WORD
from gpu_scan.backends.block_sums import packed, unpacked
from gpu_scan.search.problem import SearchProblem


def packed_hub(hub: Array, word: Any) -> tuple[Array, Array]:
    """The ones of fixed margins' hub, and its cells that are not missing, as rows of such words."""
    padding = (0, 0), (0, -hub.shape[1] % np.iinfo(word).bits)
    ones, present = (
        np.ascontiguousarray(np.packbits(np.pad(mask, padding), axis=1, bitorder="little"))
        for mask in (hub == 1, hub <= 1)
    )
    return ones.view(word), present.view(word)


class PackedBackend(Backend):
    def __init__(self, problem: SearchProblem, xp: Any = np) -> None:
        super().__init__(problem, xp)
        self.words = [-(-length // WORD) for length in self.plan.shape]

    def masks(self, state: SearchState) -> tuple[Array, Array]:
        rows, columns = (
            unpacked(np, self.to_host(words), length)
            for words, length in zip(state.members, self.plan.shape, strict=True)
        )
        return rows, columns

    def as_members(self, masks: Array) -> Array:
        return packed(self.xp, masks)

    def packed_members(self, state: SearchState) -> list[Array]:
        return [words.copy() for words in state.members]
