"""What the nulls of samples share. They let the variables differ and be correlated in any way."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from gpu_scan._common import Array, Floats, Integers, Mask, Shape
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Axis, Partition, Within, other_axis
from gpu_scan.inputs.values.decorrelation import decorrelated
from gpu_scan.inputs.values.grid import LARGEST_BYTE, Grid, largest_cell, to_bytes
from gpu_scan.nulls.base import Null, ScannedValues


class OfSamples(Null):
    """A null that moves or compares whole samples. `within` names the variables' axis."""

    allows = frozenset({"lines", "correlation", "tails"})

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        strata = f"{self.within[:-1]}_strata"
        if getattr(options, strata) is not None:
            raise ValueError(
                f"{self.title} already lets all the {self.within} differ, so {strata} has no "
                "meaning. Leave it out."
            )

    @property
    def title(self) -> str:
        """What an error calls this test."""
        return f"permute={self.options.permute!r}"

    @cached_property
    def samples(self) -> Axis:
        return cast(Axis, self.options.samples)

    @property
    def within(self) -> Within:
        return other_axis(self.samples)

    def pool(self, shape: Shape) -> tuple[float, float]:
        """Give the lines over which each variable was centred, as `Scorer` takes them."""
        return (shape[0], np.inf) if self.samples == "rows" else (np.inf, shape[1])

    def strata_of(self, count: int) -> Integers:
        """Give each sample's stratum code, which is 0 if there are no strata."""
        codes = getattr(self.partition, f"{self.samples[:-1]}_strata")
        return np.zeros(count, np.int64) if codes is None else codes

    def baseline_samples(self, members: Mask) -> Mask | None:
        """Give the samples against which a block of these is measured, if there are such."""
        return None

    def by_sample(self, matrices: Array) -> Array:
        """Transpose if need be, so that the rows are samples. This is its own inverse."""
        return matrices if self.samples == "rows" else matrices.swapaxes(-1, -2)

    def rounded_to_bytes(self, scanned: ScannedValues) -> ScannedValues:
        """Round each view to bytes, keeping half the range for the centring after a flip."""
        variables = Partition(self.within)
        plain, *second = (
            replace(view, grid=to_bytes(view.grid, variables, LARGEST_BYTE // 2))
            for view in scanned.views
        )
        return replace(plain, decorrelated=second[0]) if second else plain

    def with_second_view(self, plain: ScannedValues, scores: Floats) -> ScannedValues:
        """Add the decorrelated view, if asked for. Each variable of `scores` is standardised."""
        if not self.options.decorrelate:
            return plain
        values, gain = decorrelated(scores, self.samples)
        return replace(plain, decorrelated=replace(on_a_centred_grid(values), gain=gain))


def on_a_centred_grid(values: Floats) -> ScannedValues:
    """Round with 0 and NaN as 0, keeping half the range for the centring after a flip."""
    cells = np.nan_to_num(values)
    cells *= largest_cell(values.shape) // 2 / (max(cells.max(), -cells.min()) or 1)
    return ScannedValues(values, Grid(np.rint(cells, out=cells).astype(np.int16), 0.0))
