"""A block, as users see it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Integers, Mask, Shape
from gpu_scan._console import for_console
from gpu_scan.inputs.options import SIGNS
from gpu_scan.stats.block import BlockPosition

Labels = tuple[list[Any] | None, list[Any] | None]


@dataclass(frozen=True, eq=False)
class Block:
    """A set of rows crossed with a set of columns.

    Attributes
    ----------
    rows, columns : ndarray
        Positions, in rising order.
    row_labels, column_labels : list
        The matrix's labels at those positions, or the positions again if it has none.
    row_mask, column_mask : ndarray of bool
        The same lines, as masks.
    shape, matrix_shape : (int, int)
        The block's, and the whole matrix's.
    mean : float
        In the units of the data that was scanned.
    score : float
        The LAS score: minus the log of the chance that noise holds such a block.
    direction : {"greater", "less"}
        Whether its values are large or small.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> X, block = gs.simulate((60, 40), (8, 6), 3.0, rng=0)
    >>> X[block.row_mask][:, block.column_mask].shape
    (8, 6)
    """

    rows: Integers
    columns: Integers
    row_labels: list[Any]
    column_labels: list[Any]
    mean: float
    score: float
    direction: str
    matrix_shape: Shape

    @property
    def shape(self) -> Shape:
        return len(self.rows), len(self.columns)

    @property
    def row_mask(self) -> Mask:
        return np.isin(np.arange(self.matrix_shape[0]), self.rows)

    @property
    def column_mask(self) -> Mask:
        return np.isin(np.arange(self.matrix_shape[1]), self.columns)

    def __repr__(self) -> str:
        return for_console(
            f"Block({len(self.rows)} × {len(self.columns)}, mean={self.mean:.4g}, "
            f"score={self.score:.1f})"
        )


def block_at(
    position: BlockPosition, labels: Labels, shape: Shape, mean: float, score: float
) -> Block:
    """Give the block with its labels, in a matrix of this shape."""
    lines, direction = (position.rows, position.columns), "greater" if position.sign > 0 else "less"
    row_labels, column_labels = map(_labels_at, lines, labels)
    return Block(*lines, row_labels, column_labels, mean, score, direction, shape)


def position_of(block: Block) -> BlockPosition:
    return BlockPosition(block.rows, block.columns, SIGNS[block.direction][0])


def _labels_at(positions: Integers, labels: list[Any] | None) -> list[Any]:
    return positions.tolist() if labels is None else [labels[position] for position in positions]
