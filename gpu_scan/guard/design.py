"""What, besides a block, could set the cases apart from the controls."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan._console import listed
from gpu_scan.guard.columns import RARE, Column, columns_of
from gpu_scan.guard.faults import is_binary
from gpu_scan.guard.stray_variables import stray_variables
from gpu_scan.guard.subjects import nested_subjects
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.subjects import Units
from gpu_scan.nulls.controls import Controls
from gpu_scan.stats.block import Scorer, masked_sums
from gpu_scan.stats.linear import explains_all, f_test, slope_of
from gpu_scan.stats.locate import put_on_a_grid

_EXPLAINED = 1 / 3
"""An annotation is a confounder if adjusting for it removes this share of the cases' shift."""
_NOISIER, _FEWEST_FOR_SPREAD = 1.3, 3
"""The most that the variance of a difference of means may be, over what a shuffle gives it."""
_DEEPER, _UNEVEN = 1.05, 1.5
_FEWEST_FOR_DEPTH, _MANY_GENES = 10, 200


@dataclass(frozen=True, eq=False)
class Study:
    """A matrix as it is tested, with the best blocks of its observed scan."""

    matrix: Matrix
    null: Controls
    scanned: Floats
    rows: Mask
    columns: Mask

    @cached_property
    def profile(self) -> Floats:
        """Each sample's mean over the variables of the plain view's best block."""
        null, signs = self.null, self.null.options.signs
        count = len(self.rows) * len(signs) // null.options.searches_per_size
        rows, columns = self.rows[:count], self.columns[:count]
        values = put_on_a_grid(self.scanned.copy())
        sums = masked_sums(null.searched(values), rows, columns)
        sums = sums * np.repeat(signs, count // len(signs))
        scorer = Scorer((rows.shape[1], columns.shape[1]), null.pool(values.shape))
        best = scorer(sums, rows.sum(axis=1), columns.sum(axis=1)).argmax()
        variables = (columns if null.samples == "rows" else rows)[best]
        return null.by_sample(values)[:, variables].mean(axis=1)


def design_faults(
    study: Study, facts: Mapping[Any, Sequence[Any]], given: Matrix, units: Units
) -> list[str]:
    """Give a caveat for each fault.

    `facts` are the samples' annotations that are not in use. `given` is X, with every sample.
    """
    null, known = study.null, columns_of(facts, units)
    caveats = nested_subjects(known, null, given, units) or _confounders(study, null, known)
    caveats += _depth(study.matrix, null) + _gaps(study.matrix, null) + _repeats(null, units)
    return caveats + stray_variables(study.matrix, null)


def noisier_small_group(null: Controls, values: Floats) -> list[str]:
    """Warn if the smaller group is so much noisier that its means stray further than a shuffle's.

    `values` has a sample in each row.
    """
    small, large = sorted((values[null.is_control], values[~null.is_control]), key=len)
    if len(small) < _FEWEST_FOR_SPREAD or values.shape[1] < _FEWEST_FOR_DEPTH:
        return []
    few, many = len(small), len(large)
    own, other = (np.median(group.var(axis=0, ddof=1)) for group in (small, large))
    if many * own + few * other <= _NOISIER * (few * own + many * other):
        return []
    return [
        f"The smaller group, of {few:,} samples, varies more than the other in most variables. A "
        "finding may be a difference in spread, and not in mean. Check it with Welch's t-test."
    ]


def _confounders(study: Study, null: Controls, columns: list[Column]) -> list[str]:
    """Name the annotations that differ between the groups and, within them, predict the block."""
    is_case, cells = (~null.is_control).astype(float), 2 * null.strata + null.is_control
    found = []
    for column in columns:
        for kept, regressors in column.readings():
            strata, cases = null.strata[kept], is_case[kept]
            if f_test(cases, regressors, strata) > null.options.alpha:
                continue
            # One that tells the groups apart, as a diagnosis does, is refused as a covariate.
            if explains_all(cases, regressors, strata):
                continue
            profile = study.profile[kept]
            if f_test(profile, regressors, cells[kept]) > 4 * RARE / len(columns):
                continue
            rise = slope_of(profile, cases, strata)
            left = slope_of(profile, cases, strata, regressors)
            if left * rise < (1 - _EXPLAINED) * rise * rise:
                found.append(column.name)
                break
    if not found:
        return []
    return [
        f"The cases differ from the controls in {listed(found, repr)}, which also goes with the "
        "best block within each group. That alone can make the p-value small. To allow for it, "
        f"{'add it to covariates=' if null.options.covariates else f'use covariates={found[0]!r}'}."
    ]


def _difference(null: Controls, values: Floats) -> float:
    """Give the cases' excess over the controls, or 0 if chance could have made it."""
    is_case = (~null.is_control).astype(float)
    clear = f_test(values, is_case[:, None], null.strata) <= RARE
    return slope_of(values, is_case, null.strata) if clear else 0.0


def _depth(matrix: Matrix, null: Controls) -> list[str]:
    allows_for_depth = null.options.on_counts or null.options.standardize == null.samples
    if allows_for_depth or not matrix.holds_counts or is_binary(matrix):
        return []
    counts = null.by_sample(matrix.values)
    means = np.nansum(counts, axis=0) / (~np.isnan(counts)).sum(axis=0).clip(1)
    ratios = np.nan_to_num(counts[:, means > 0] / means[means > 0], nan=1)
    if ratios.shape[1] < _FEWEST_FOR_DEPTH:
        return []
    depths, cure = np.log(ratios.mean(axis=1).clip(1e-3)), "Use transform='pearson'."
    shifts = ratios[~null.is_control].mean(axis=0) - ratios[null.is_control].mean(axis=0)
    gap = _difference(null, depths)
    # A block moves the totals too, but in only a few variables.
    if abs(gap) > math.log(_DEEPER) and np.sum(gap * shifts > 0) > 3 * np.sum(gap * shifts < 0):
        return [
            f"The cases' counts are about {math.exp(gap):.2g} times the controls' in most "
            "variables. If that is the depth of sequencing, it can make a block, or hide one. "
            + cure
        ]
    uneven = max(np.ptp(depths[group]) for group in (null.is_control, ~null.is_control))
    if null.groups.has_few_cases and ratios.shape[1] >= _MANY_GENES and uneven > math.log(_UNEVEN):
        return [
            f"Within a group, some samples have {math.exp(uneven):.2g} times the counts of others. "
            f"If that is the depth of sequencing, it can hide a block in so small a study. {cure}"
        ]
    return []


def _gaps(matrix: Matrix, null: Controls) -> list[str]:
    shares = null.by_sample(np.isnan(matrix.values)).mean(axis=1)
    if not shares.any() or not _difference(null, shares):
        return []
    return [
        f"{shares[~null.is_control].mean():.0%} of the cases' cells are missing, and "
        f"{shares[null.is_control].mean():.0%} of the controls'. That alone can make the p-value "
        f"small. Keep the variables with no gaps, or give {null.samples[:-1]}_strata= bands of "
        "samples with a like share of gaps."
    ]


def _repeats(null: Controls, units: Units) -> list[str]:
    """Give a caveat if the groups differ in samples per subject, and so in their means' spread."""
    if not np.ptp(units.sizes) or not _difference(null, 1 / units.sizes):
        return []
    cases, controls = (units.sizes[group].mean() for group in (~null.is_control, null.is_control))
    return [
        f"A case has {cases:.2g} samples on average, and a control {controls:.2g}. Their means "
        "differ in spread, which alone can make the p-value small. Keep as many samples of each "
        f"subject, or give {null.samples[:-1]}_strata= each subject's number of samples."
    ]
