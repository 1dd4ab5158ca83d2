"""A single variable that sets the groups apart, where the scan had no size for it."""

import numpy as np

from gpu_scan._common import Floats, Integers
from gpu_scan._console import listed
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.controls import Controls

_LEVEL = 0.001
"""The level of the t-tests, after Bonferroni's correction. It is strict, as they are not exact."""


def missed_variables(matrix: Matrix, scanned: Floats, null: Controls, sizes: Integers) -> list[str]:
    """Give a caveat, for a test that found nothing, if a t-test plainly finds a variable."""
    from scipy.special import stdtr

    size = (sum(null.groups.cases), 1)[:: 1 if null.samples == "rows" else -1]
    if not null.exact or list(size) in sizes.tolist() or null.least_pvalue > _LEVEL:
        return []
    scores = np.nan_to_num(null.by_sample(scanned))
    is_case = (~null.is_control[:, None]).astype(float)
    labels = centred(is_case, Partition("columns", null.strata))[:, 0]
    lengths = np.sqrt(np.einsum("ij,ij->j", scores, scores) * (labels @ labels))
    correlations = np.outer(null.options.signs, labels @ scores / lengths.clip(1e-9)).max(axis=0)
    free = len(labels) - len(null.groups.cases) - 1
    t = correlations * np.sqrt(free / (1 - correlations**2).clip(1e-12))
    plain = stdtr(free, -t) * len(t) * len(null.options.signs) <= _LEVEL
    if not plain.any():
        return []
    names = matrix.lines("columns" if null.samples == "rows" else "rows").labels
    found = [names[place] for place in np.argsort(-t)[: plain.sum()]]
    return [
        f"A t-test plainly finds a difference in the variable {listed(found, repr)}, but this scan "
        f"did not try one variable in every case. To test for that, use sizes={size}, and report "
        "both tests."
    ]
