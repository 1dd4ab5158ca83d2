"""The first plain fault of the null, and its cure."""

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.inputs.groups import AXES, Axis, other_axis
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.nulls.base import Null
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.guard.background import Background
from gpu_scan.stats.guard.lines import line_differences

_EVEN = 0.25
"""A standard deviation of log totals."""
_MARGINS = "For 0/1 data, use permute='margins' alone, which keeps every total."
_SYMMETRIC = (
    "In this matrix each value stands twice, since it is symmetric, and no null here allows for "
    "that. That alone can make the p-value small. If it holds correlations or distances, test the "
    "data behind them, with permute='flip-rows' if the rows there are samples."
)
_HEAVY_TAILS = (
    "Outliers or heavy tails in this matrix take much of the test's power, and an outlier may be "
    "reported as the block. The p-value stays valid. Use transform='rank'."
)


def misfit(matrix: Matrix, standard: Floats, block: BlockPosition, null: Null) -> list[str]:
    """At most one caveat. `standard` is what was scanned, with mean 0 and variance 1."""
    if _is_symmetric(matrix.values):
        return [_SYMMETRIC]
    covered = (null.groups.within, null.options.standardize)
    axes = [axis for axis in AXES if axis not in covered and "lines" not in null.allows]
    # Two values leave the lines little room to differ.
    binary = matrix.holds_counts and bool(np.nanmax(matrix.values) == 1)
    faults = line_differences(standard, block, null.groups, axes, keen=binary) if axes else {}
    finding = " and ".join(f"the {axis} differ in {how}" for axis, how in faults.items())
    # Uneven totals act by multiplying, so they look like correlation too, and must come first.
    if faults and binary:
        return [_sentence(finding, null, _MARGINS)]
    if faults and matrix.holds_counts:
        return [_sentence(finding, null, _for_counts(matrix, faults, null))]
    background = Background(standard, block, null.groups, null.options.signs)
    if "correlation" not in null.allows and background.is_correlated():
        return [_for_correlation(background, null)]
    if faults:
        return [_sentence(finding, null, _for_lines(faults, null))]
    if "tails" not in null.allows and background.has_heavy_tails():
        return [_HEAVY_TAILS]
    return []


def _is_symmetric(values: Floats) -> bool:
    if values.shape[0] != values.shape[1] or len(values) < 4:
        return False
    if not np.allclose(values[0], values[:, 0], 1e-6, 0, equal_nan=True):
        return False
    above = np.triu(~np.isnan(values), 1)
    pairs, mirrored = values[above], values.T[above]
    return len(pairs) > 0 and pairs.min() < pairs.max() and np.allclose(pairs, mirrored, 1e-6, 0)


def _sentence(finding: str, null: Null, cure: str) -> str:
    return (
        f"In this matrix {finding}, which permute={null.options.permute!r} does not allow for. "
        f"That alone can make the p-value tiny. {cure}"
    )


def _for_lines(faults: dict[Axis, str], null: Null) -> str:
    axis = next(iter(faults))
    other = other_axis(axis)
    if other not in faults and other not in (null.groups.within, null.options.standardize):
        return f"Use permute={axis!r} with standardize={axis!r}."
    return (
        f"If the {axis} are independent samples, use permute='flip-{axis}'. "
        f"If only the {axis} differ by nature, permute={axis!r} with standardize={axis!r} is "
        f"exact. If both do, no scheme is exact; permute={other!r} with standardize={axis!r} "
        "is approximate."
    )


def _for_counts(matrix: Matrix, faults: dict[Axis, str], null: Null) -> str:
    first = next(iter(faults))
    if null.groups.within != "all":
        samples = other_axis(null.groups.within)
    else:
        # Genes differ in abundance more than samples do in depth, if both differ at all.
        spreads = [np.log1p(np.nansum(matrix.values, axis=1 - axis)).std() for axis in (0, 1)]
        samples = AXES[int(np.argmin(spreads))] if min(spreads) > _EVEN else first
    genes = other_axis(samples)
    if null.options.transform == "pearson":
        return (
            f"If the {samples} are the samples, use permute='flip-{samples}' with the same "
            f"transform. If they are the genes, use permute={samples!r}."
        )
    return (
        f"If these are counts, and the {samples} are samples of uneven depth, use "
        f"transform='pearson' with permute={genes!r} (or permute={samples!r}, if they are the "
        f"genes). For other data, use permute={first!r} with standardize={first!r}."
    )


def _for_correlation(background: Background, null: Null) -> str:
    within = null.groups.within
    samples = background.likely_samples() if within == "all" else other_axis(within)
    variables = other_axis(samples)
    return _sentence(
        f"the {variables} stay correlated once the block is set aside",
        null,
        f"If the {samples} are independent samples, use permute='flip-{samples}'; if the "
        f"{variables} are, use permute='flip-{variables}'. If there are known batches, "
        "name them with row_strata= or column_strata=.",
    )
