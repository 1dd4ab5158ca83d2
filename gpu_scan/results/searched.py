"""Blocks that were found in a part of a matrix, and their places in the whole."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape
from gpu_scan.inputs.carried import Annotations
from gpu_scan.inputs.design_columns import split_table
from gpu_scan.inputs.frames import as_pandas
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.inputs.sample_table import SampleTable
from gpu_scan.results.data import ResultData, confidences_of, details_of, with_details
from gpu_scan.results.effect import Effect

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
        details, block, axis = details_of(test), test.block, AXES.index(self.samples)
        found = [self.lines[0][block.rows], self.lines[1][block.columns]]
        assert details.ranking and details.effect
        ranking = [lines[own] for lines, own in zip(self.lines, details.ranking, strict=True)]
        if number is not None:
            found[axis] = np.flatnonzero(self.members[number])
            seen = ranking[axis][self.members[number][ranking[axis]]]
            ranking[axis] = np.concatenate([seen, np.setdiff1d(found[axis], seen)])
        names = [
            own.tolist() if labels is None else [labels[i] for i in own]
            for own, labels in zip(found, self.labels, strict=True)
        ]
        block = replace(
            block,
            rows=found[0],
            columns=found[1],
            row_labels=names[0],
            column_labels=names[1],
            matrix_shape=self.shape,
        )
        effect, sure = details.effect, confidences_of(test)
        strata = {f"{self.samples[:-1]}_strata": self.strata} if self.strata else {}
        return with_details(
            replace(
                test, block=block, labels=self.labels, scanned=None, options=test.options | strata
            ),
            effect=Effect(
                effect.inside, effect.outside, *self._spread(effect.row_means, effect.column_means)
            ),
            confidences=sure and self._spread(*sure),
            ranking=(ranking[0], ranking[1]),
            outliers=tuple(self.lines[axis][list(details.outliers)].tolist()),
            searched=test.block.matrix_shape,
        )

    def _spread(self, *values: Floats) -> tuple[Floats, Floats]:
        """Give NaN to the lines that were not seen."""
        rows, columns = (np.full(length, np.nan) for length in self.shape)
        rows[self.lines[0]], columns[self.lines[1]] = values
        return rows, columns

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
