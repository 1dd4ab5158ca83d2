"""The blocks of a scan, kept as bits until they are asked for."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpu_scan._common import Array, Shape
from gpu_scan.backends.block_sums import unpacked
from gpu_scan.inputs.arrays.libraries import to_host
from gpu_scan.running.residence import Residence


@dataclass(frozen=True, eq=False)
class Blocks:
    signs: Array
    words: tuple[Array, Array]
    """The rows and the columns. Each runs over any matrices, then sizes, then words."""
    shape: Shape
    _masks: dict[int, Array] = field(default_factory=dict)

    def masks(self, axis: int) -> Array:
        if axis not in self._masks:
            home = Residence.of(words := self.words[axis])
            self._masks[axis] = home.run(lambda: unpacked(home.xp, words, self.shape[axis]))
        return self._masks[axis]

    def positions(self, axis: int) -> list[Any]:
        words = Residence.of(self.words[axis]).run(lambda: to_host(self.words[axis]))

        def of_a_matrix(own: Array) -> list[Any]:
            return list(map(np.flatnonzero, unpacked(np, own, self.shape[axis])))

        return of_a_matrix(words) if words.ndim == 2 else list(map(of_a_matrix, words))
