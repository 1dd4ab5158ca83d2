"""Variables that are no data: the groups' own label, the samples' IDs, and rounding noise."""

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan._console import listed
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.alignment import names_ids
from gpu_scan.nulls.controls import Controls

_RARE = 0.005
_ROUNDING = 2.0**-48
"""A variable whose range is this small a share of its value differs only in its last few bits."""
_FEWEST_TO_NUMBER = 6


def stray_variables(matrix: Matrix, null: Controls) -> list[str]:
    table, labels = null.by_sample(matrix.values), matrix.labels_on(null.within)
    low, high = np.fmin.reduce(table, axis=0), np.fmax.reduce(table, axis=0)
    named = np.zeros(len(labels), bool)
    whole = ((table == np.floor(table)).all(axis=0)) & (low < high)
    named[whole] = [names_ids(labels[i]) for i in np.flatnonzero(whole).tolist()]
    consecutive = _numbers(table, whole & (high - low == len(table) - 1))
    nearly_constant = (low < high) & (high / 2 - low / 2 <= _ROUNDING * np.abs(high))
    findings = {
        "only repeat which samples are controls": _labels(table, low, high, null),
        "look like IDs or row numbers": named | consecutive,
        "are constant but for rounding in the last digits": nearly_constant,
    }
    caveats = []
    for finding, found in findings.items():
        if names := [labels[i] for i in np.flatnonzero(found).tolist()]:
            are_text = all(isinstance(name, str) for name in names)
            droppable = null.samples == "rows" and len(names) < 4 and are_text
            caveats.append(
                f"The values of {listed(names, repr)} {finding}. Such {null.within} are no data, "
                "and can make a block. "
                + (f"Use drop_columns={names!r}." if droppable else "Take them out of X.")
            )
    return caveats


def _labels(table: Floats, low: Floats, high: Floats, null: Controls) -> Mask:
    """Find one value in all cases and another in all controls, if the data has few such columns."""
    two_valued = ((table == low) | (table == high)).all(axis=0) & (low < high)
    is_low = table[:, two_valued] == low[two_valued]
    agrees = is_low == null.is_control[:, None]
    found = np.zeros(len(low), bool)
    found[two_valued] = agrees.all(axis=0) | ~agrees.any(axis=0)
    others = two_valued.sum() - found.sum()
    # Many such columns are a block of presence and absence.
    return found & (found.sum() <= 2) & (2 * int(others) / null.labellings < _RARE)


def _numbers(table: Floats, candidates: Mask) -> Mask:
    """Find consecutive whole numbers: in order, or so many that chance would repeat one."""
    found, own = np.zeros(len(candidates), bool), table[:, candidates]
    in_order = (np.diff(own, axis=0) == 1).all(axis=0) & (
        len(table) >= 2 * _FEWEST_TO_NUMBER or candidates.sum() == 1
    )
    shuffled = (np.diff(np.sort(own, axis=0), axis=0) == 1).all(axis=0) & (len(table) >= 20)
    found[candidates] = (in_order | shuffled) & (len(table) >= _FEWEST_TO_NUMBER)
    # In a matrix of ranks, every variable is such.
    return found & (found.sum() <= 2)
