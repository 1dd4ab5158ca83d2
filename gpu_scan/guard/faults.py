"""The first plain way in which a matrix is unlike its null."""

from typing import Literal, NamedTuple

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.guard.background import Background
from gpu_scan.guard.lines import line_differences, uneven_totals
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import AXES, Axis, other_axis
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.pearson import mean_counts, pearson_for
from gpu_scan.stats.block import BlockPosition

_EVEN = 0.25
"""If an axis's log totals have a smaller SD than this, they do not show where the genes are."""
_HINT, _PLAIN = 1.3, 2.5
"""Ratios of the axes' SDs of log totals that suggest swapped axes: with a misfit, and without."""
_COMMON = 1
"""Genes of a lower mean count are left out, since the size of their residuals follows depth."""


class Fault(NamedTuple):
    kind: Literal["genes", "lines", "correlation", "sparse", "tails"]
    finding: str
    axes: tuple[Axis, ...] = ()
    """The lines that differ, are correlated, or look like genes."""


def is_binary(matrix: Matrix) -> bool:
    return matrix.holds_counts and bool(np.nanmax(matrix.values) == 1)


def first_fault(matrix: Matrix, standard: Floats, block: BlockPosition, null: Null) -> Fault | None:
    """Find the first plain misfit. `standard` is what was scanned, standardised."""
    fault = _unlike_the_null(matrix, standard, block, null)
    if not null.options.on_counts or "genes" in null.allows:
        return fault
    samples = other_axis(null.within)
    spreads = _spreads_of_totals(matrix)
    ratio = spreads[samples] / max(spreads[other_axis(samples)], _EVEN)
    if matrix.genes == samples and spreads[samples] >= spreads[other_axis(samples)]:
        return Fault("genes", f"the genes look like the {samples}, by its layout", (samples,))
    # With no misfit, the totals must also differ by a factor of e, as depths seldom do.
    plain = ratio > _PLAIN and spreads[samples] > 1
    if matrix.genes is None and (plain or (fault and ratio > _HINT)):
        finding = f"the variables look like the {samples}, whose totals differ the most"
        return Fault("genes", finding, (samples,))
    if not fault and null.options.transform == "pearson" and "lines" not in null.allows:
        sparse = pearson_for(matrix, null.within) == "pearson-sparse"
        return Fault("sparse", "many variables are rare") if sparse else None
    return fault


def _spreads_of_totals(matrix: Matrix) -> dict[Axis, float]:
    totals = (np.nansum(matrix.values, axis=1 - axis) for axis in (0, 1))
    return {axis: float(np.log1p(t).std()) for axis, t in zip(AXES, totals, strict=True)}


def likely_genes(matrix: Matrix, fault: Fault, null: Null) -> Axis:
    """Guess the genes' axis. Genes differ in abundance more than samples do in depth."""
    spreads = _spreads_of_totals(matrix)
    if matrix.genes:
        return matrix.genes
    if min(spreads.values()) > _EVEN:
        return max(AXES, key=spreads.__getitem__)
    if null.within != "all":
        return null.within
    return other_axis(fault.axes[0]) if fault.kind == "lines" else fault.axes[0]


def _unlike_the_null(
    matrix: Matrix, standard: Floats, block: BlockPosition, null: Null
) -> Fault | None:
    if null.allows >= {"lines", "correlation", "tails"}:
        return None
    background = Background(matrix, standard, block, null)
    lines = None if "lines" in null.allows else _lines(matrix, standard, block, null, background)
    # Uneven totals act by multiplying, so they look like correlation too, and must come first.
    if lines and matrix.holds_counts:
        return lines
    if "correlation" not in null.allows and background.is_correlated():
        variables = other_axis(background.likely_samples()) if null.within == "all" else null.within
        finding = f"the {variables} stay correlated once the block is set aside"
        return Fault("correlation", finding, (variables,))
    if not lines and "tails" not in null.allows and background.has_heavy_tails():
        return Fault("tails", "there are outliers or heavy tails")
    return lines


def _lines(
    matrix: Matrix, standard: Floats, block: BlockPosition, null: Null, background: Background
) -> Fault | None:
    axes = [axis for axis in AXES if axis not in (null.within, null.options.standardize)]
    if null.options.on_counts:
        standard = np.where(mean_counts(matrix, null.within) < _COMMON, np.nan, standard)
    if not axes or np.isnan(standard).all():
        return None
    # Two values leave the lines little room to differ.
    look = uneven_totals if is_binary(matrix) else line_differences
    found = look(standard, block, null.partition, axes)
    if not found or background.blocks_explain(look, axes):
        return None
    finding = " and ".join(f"the {axis} differ in {how}" for axis, how in found.items())
    return Fault("lines", finding, tuple(found))
