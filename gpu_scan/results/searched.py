"""Blocks that were found in a part of a matrix, and their places in the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar, cast

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape
from gpu_scan.inputs.arrays.libraries import as_pandas
from gpu_scan.inputs.arrays.sample_table import SampleTable
from gpu_scan.inputs.design.columns import split_table
from gpu_scan.inputs.design.line_map import LineMap, LineMaps
from gpu_scan.inputs.labels.carried import Annotations
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.results.block import block_at, position_of
from gpu_scan.results.data import ResultData, confidences_of, details_of, with_details
from gpu_scan.results.effect import Effect
from gpu_scan.stats.block import BlockPosition

Data = TypeVar("Data", bound=ResultData)


@dataclass(frozen=True, eq=False)
class Searched:
    """The lines of X that the tests saw. Pairs run over rows and columns."""

    samples: Axis
    shape: Shape
    lines: tuple[Integers, Integers]
    labels: tuple[list[Any] | None, list[Any] | None]
    members: Mask
    """Blocks × all the samples."""
    strata: list[Any] | None

    def whole(self, test: Data, number: int | None) -> Data:
        """Give a test in X's own lines. Only block `number` has had its other samples placed."""
        block, axis = test.block, AXES.index(self.samples)
        rows, columns = maps = cast(LineMaps, tuple(map(LineMap.of_a_part, self.lines, self.shape)))
        seen = replace(details_of(test), confidences=confidences_of(test))
        details = seen.in_the_lines_of_x(maps, self.samples)
        assert details.ranking and details.effect
        found, ranking = [rows.lines(block.rows), columns.lines(block.columns)], [*details.ranking]
        if number is not None:
            found[axis] = np.flatnonzero(self.members[number])
            kept = ranking[axis][self.members[number][ranking[axis]]]
            ranking[axis] = np.concatenate([kept, np.setdiff1d(found[axis], kept)])
        position = BlockPosition(found[0], found[1], position_of(block).sign)
        block = block_at(position, self.labels, self.shape, block.mean, block.score)
        effect = details.effect
        means = rows.values(effect.row_means), columns.values(effect.column_means)
        strata = {f"{self.samples[:-1]}_strata": self.strata} if self.strata else {}
        options = test.options | strata
        return with_details(
            replace(test, block=block, labels=self.labels, scanned=None, options=options),
            effect=Effect(effect.inside, effect.outside, *means),
            confidences=details.confidences,
            ranking=(ranking[0], ranking[1]),
            outliers=tuple(maps[axis].in_order(np.array(seen.outliers, np.int64)).tolist()),
            searched=test.block.matrix_shape,
        )

    def annotations(self, whole: Annotations) -> Annotations:
        rows, columns = (
            {name: [values[i] for i in lines] for name, values in whole.on(axis).items()}
            for axis, lines in zip(AXES, self.lines, strict=True)
        )
        return Annotations(rows, columns, whole.in_design)

    def matrix(self, X: Any, dropped: list[str] | None) -> Floats:
        """Read the part of X that was searched."""
        table = SampleTable.of(split_table(as_pandas(X), None, None, dropped).data, self.samples)
        shape = (len(table.samples), len(table.variables))[:: 1 if self.samples == "rows" else -1]
        if shape != self.shape:
            raise ValueError(
                f"X has shape {shape}, but these results are for shape {self.shape}. Give the "
                "whole matrix, without its annotations."
            )
        return part_of(table, self.lines)


def part_of(table: SampleTable, lines: Sequence[Integers]) -> Floats:
    """Read these rows and columns, the same way round as X."""
    if table.samples.axis == "rows":
        return table.dense(lines[1], lines[0])
    return np.ascontiguousarray(table.dense(lines[0], lines[1]).T)
