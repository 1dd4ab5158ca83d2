"""Flaws of the data that no null allows for: mirrored cells, codes and copied lines."""

import math
import re

import numpy as np

from gpu_scan._common import Floats, Integers, in_pieces
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.partition import AXES, Axis

_BEHIND_IT = (
    "and no null here allows for that. That alone can make the p-value small. If it holds "
    "correlations or distances, test the data behind them, with permute='flip-rows' if the rows "
    "there are samples."
)
_LEAST_SIDE = 4
"""A smaller matrix is symmetric or triangular by chance too often."""
_CODE = re.compile(r"-?(9|9+[789](\.9+|\.25)?|(\d)\3\3+|3276[78]|65535|214748364[78]|.*e\+[2-9]\d)")
"""What surveys, instruments and netCDF write for a missing value."""
_NINES = (999, 9999, 99999, -999, -9999)
_NEIGHBOURS = 5
"""How many distinct values on each side of a suspected code its count is compared with."""
_MOST_CODES = 3
"""The most codes at each end of the range. A survey may have "refused", "unknown", "not asked"."""
_SPIKE = 10
"""A value in `_NINES` is a code if it is this many times as common as any value beside it."""
_COPY_ODDS = 10
"""Equal lines are copies if chance gives such a pair in under exp(-this), or 1 in 22,000."""
_NEARLY = 3
"""Equal lines are natural if another differs in at most this many cells, as marker genes do."""
_MOST_JUDGED = 200
"""The most pairs of equal lines judged. Sparse data has thousands, so the most varied go first."""


def flaw(matrix: Matrix) -> str | None:
    """Describe a flaw so grave that no other caveat matters, if the matrix has one."""
    if _is_symmetric(matrix.values):
        return f"In this matrix each value stands twice, since it is symmetric, {_BEHIND_IT}"
    if _is_triangular(matrix.values):
        return f"In this matrix only one triangle is filled, {_BEHIND_IT}"
    if codes := _codes(matrix.values):
        return (
            f"This matrix holds {' and '.join(f'{code:g}' for code in codes)} (at "
            f"{matrix.locate(np.isin(matrix.values, codes))}), which looks like a code for a "
            "missing value. Such cells can make a block, or hide one. Replace them with NaN (NA "
            "in a file), and use nan_policy='omit'."
        )
    return None


def _is_symmetric(values: Floats) -> bool:
    if values.shape[0] != values.shape[1] or len(values) < _LEAST_SIDE:
        return False
    if not np.allclose(values[0], values[:, 0], 1e-6, 0, equal_nan=True):
        return False
    above = np.triu(~np.isnan(values), 1)
    pairs, mirrored = values[above], values.T[above]
    return len(pairs) > 0 and pairs.min() < pairs.max() and np.allclose(pairs, mirrored, 1e-6, 0)


def _is_triangular(values: Floats) -> bool:
    """Say whether one side of the diagonal is missing or constant, and the other is not."""
    if values.shape[0] != values.shape[1] or len(values) < _LEAST_SIDE:
        return False
    above = np.triu(np.ones(values.shape, bool), 1)
    sides = [np.nan_to_num(side[above], nan=np.inf) for side in (values, values.T)]
    # Five cells or fewer lie on one side by chance too often.
    return any(
        (blank == blank[0]).all() and np.sum(filled != blank[0]) > max(len(filled) / 2, 5)
        for blank, filled in (sides, sides[::-1])
    )


def _candidate_codes(values: Floats) -> tuple[Floats, Integers]:
    """Count the distinct values. The counts are right at each end, and around `_NINES`."""

    def of_a_piece(rows: slice) -> tuple[Floats, Integers]:
        ordered = np.sort(values[rows], axis=None)
        ordered = ordered[: ordered.searchsorted(np.nan)]
        is_new = np.ones(len(ordered), bool)
        np.not_equal(ordered[1:], ordered[:-1], out=is_new[1:])
        starts = np.flatnonzero(is_new)
        marks = starts.searchsorted(ordered.searchsorted([-np.inf, *_NINES, np.inf]))
        near = np.unique(marks[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1))
        firsts = starts[near[(near >= 0) & (near < len(starts))]]
        return ordered[firsts], ordered.searchsorted(ordered[firsts], "right") - firsts

    kept, times = zip(*in_pieces(of_a_piece, values.shape), strict=True)
    distinct, places = np.unique(np.concatenate(kept), return_inverse=True)
    return distinct, np.bincount(places, np.concatenate(times))


def _codes(values: Floats) -> list[float]:
    distinct, counts = _candidate_codes(values)
    # Halves keep a range from overflowing.
    halves, ends = distinct / 2, range(_MOST_CODES + 1)

    def is_code(place: int, gap: float, spread: float) -> bool:
        if not _CODE.fullmatch(f"{distinct[place]:.10g}"):
            return False
        # A 9 is often a true value, so it must stand further out, and repeat.
        small = abs(distinct[place]) < 90
        alone_below_0 = distinct[place] < 0 <= distinct[place + 1]
        far = gap >= (spread if small else spread / 2) or alone_below_0
        return bool(far and (counts[place] >= 3 or not small))

    found: list[int] = []
    for low in ends:
        for high in ends:
            first, last = low, len(distinct) - 1 - high
            if last - first < 1 or low + high <= len(found):
                continue
            spread = halves[last] - halves[first]
            gaps = {p: halves[first] - halves[p] for p in range(first)}
            gaps |= {p: halves[p] - halves[last] for p in range(last + 1, len(distinct))}
            if all(is_code(place, gap, spread) for place, gap in gaps.items()):
                found = list(gaps)
    for place in np.flatnonzero(np.isin(distinct, _NINES)).tolist():
        around = counts[max(0, place - _NEIGHBOURS) : place + _NEIGHBOURS + 1]
        beside = np.delete(around, min(place, _NEIGHBOURS))
        is_a_spike = len(beside) >= _NEIGHBOURS and counts[place] >= _SPIKE * beside.max()
        if is_a_spike and place not in found:
            found.append(place)
    return distinct[found].tolist()


def copies(matrix: Matrix, axis: Axis) -> dict[int, int]:
    """Map each line that repeats an earlier one, as chance would not, to that earlier one."""
    lines = matrix.values if axis == AXES[0] else matrix.values.T
    # Lines that differ in their first cells are no copies, and need not be read.
    if len(np.unique(starts := lines[:, 0])) == len(starts) and not np.isnan(starts).any():
        return {}
    firsts: dict[int, int] = {}
    pairs = [
        (place, first)
        for place, line in enumerate(lines)
        if (first := firsts.setdefault(hash(line.tobytes()), place)) != place
    ]
    pairs.sort(key=lambda pair: -np.count_nonzero(np.diff(lines[pair[0]])))
    needed = 2 * math.log(len(lines)) + _COPY_ODDS
    telling = {first for _, first in pairs[:_MOST_JUDGED]}
    telling = {first for first in telling if _surprise(lines, first) > needed}
    return dict(sorted(pair for pair in pairs if pair[1] in telling))


def _surprise(lines: Floats, place: int) -> float:
    """Give minus the log of the chance that another line equals this one.

    Each value is as likely as it is in this line, or at its position, whichever is the more.
    """
    line, others = lines[place], lines[:: max(1, len(lines) // _MOST_JUDGED)]
    differences = np.count_nonzero((others != line) & ~np.isnan(line), axis=1)
    if ((differences > 0) & (differences <= _NEARLY)).any():
        return 0.0
    _, which, counts = np.unique(line, return_inverse=True, return_counts=True)
    chances = np.maximum(counts[which] / len(line), (others == line).mean(axis=0))
    return float(-np.log(chances[~np.isnan(line)]).sum())


def of_copies(matrix: Matrix, axis: Axis, found: dict[int, int]) -> str:
    labels = matrix.labels_on(axis)
    by_place = len(set(labels)) < len(labels)
    labels = range(len(labels)) if by_place else labels
    pairs = [f"{quoted(labels[copy])} of {quoted(labels[first])}" for copy, first in found.items()]
    return (
        f"In this matrix some {axis} are copies of others ({'by position, ' * by_place}"
        f"{listed(pairs)}). A line and its copy are high together, which can make the p-value "
        f"too small. Drop the copied {axis}."
    )
