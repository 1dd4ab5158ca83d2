"""Outline groups of samples one by one, and centre each, so that the next is another.

Inside, the rows are samples. `GroupSearch` transposes what it takes and gives, if they are not.
"""

from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Floats, Integers, Mask
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.biclusters import FEWEST_SAMPLES, FEWEST_VARIABLES, Biclusters
from gpu_scan.procedures.groups.splits import best_split, with_its_variables
from gpu_scan.stats.block import BlockPosition, Scorer
from gpu_scan.stats.confirmation import are_one_group
from gpu_scan.stats.locate import best_from
from gpu_scan.stats.members import group_confidences
from gpu_scan.stats.support import Findings

_STARTS = 8
_CLIP = 3
"""Values are clipped at this many SDs, so that a few single counts do not pass for a block."""
_LARGEST = 2 / 3
"""To count as a new group, a complement or a subgroup may hold at most this share of the whole."""
_MOST_GAIN = 2
"""The most that a centred variable is scaled up, since a group may explain nearly all of it."""
_NOT_RAISED = 0.1
"""A part of a block is not raised if its mean is at most this share of a raised part's."""
_BEYOND_NOISE = 1.3
"""A singular value is real above this multiple of the largest that noise would give."""
_THIN, _MANY_VARIABLES, _LARGE_SHARE = 3, 20, 1 / 4
_MOST_THIN_BLOCKS = 30
"""The most thin blocks that are passed over, since each costs a scan. Later ones are reported."""
_WITHIN_CLUMPS = 0.15
"""Two true clusters keep at most this share of the variance. Halves of a normal keep 0.36."""


class Outline(NamedTuple):
    position: BlockPosition
    score: float
    confidences: tuple[Floats, Floats]
    ranking: tuple[Integers, Integers]


class _Residual:
    """A matrix, with a row for each sample, from which groups are taken out."""

    def __init__(self, first: Floats, matrix: Matrix, null: Biclusters) -> None:
        self.values, self._matrix, self._null = null.by_sample(first), matrix, null
        self._spreads, self._ends = _spreads(self.values), _ends(self.values)

    def drop(self, samples: Mask) -> None:
        self.values = np.where(samples[:, None], np.nan, self.values)

    def drop_variables(self, variables: Integers) -> None:
        self.values = np.where(np.isin(range(self.values.shape[1]), variables), 0, self.values)

    def centre_group(self, members: Mask, variables: Any) -> None:
        """Centre these variables inside the group and outside it.

        Neither side is left wider than the variable was, so the first null still fits.
        """
        null, values, was = self._null, self.values.copy(), self._spreads[variables]
        own = null.by_sample(centred(null.by_sample(values[:, variables]), null.split_by(members)))
        wider = np.max([_spreads(own[members]), _spreads(own[~members]), was / _MOST_GAIN], axis=0)
        own *= was / np.where(wider > 0, wider, 1)
        for side in members, ~members:
            # A rare gene has no low tail, and must not gain one.
            ends, room = _ends(own[side]), self._ends[:, variables]
            shrinks = np.divide(room, ends, out=np.ones(ends.shape), where=ends > room)
            own[side] *= shrinks.min(axis=0)
        values[:, variables] = own
        # The block raised its samples' means, so their other variables were centred too low.
        self.values = null.by_sample(null.samples_centred(self._matrix, null.by_sample(values)))


class GroupSearch:
    def __init__(self, scanned: Floats, matrix: Matrix, null: Biclusters) -> None:
        self.outliers: list[int] = []
        self._null, self._found, self._thin_blocks = null, list[Mask](), 0
        self._scanned = _Residual(scanned, matrix, null)
        self._measured = _Residual(null.measured(matrix), matrix, null)
        shape = self._scanned.values.shape
        # The finite pool makes the score that of a split in two, and not of the top few.
        self._scorer = Scorer(shape, (shape[0], np.inf))

    @property
    def left(self) -> Floats:
        """What the next test scans."""
        return np.ascontiguousarray(self._null.by_sample(self._scanned.values))

    @property
    def count(self) -> int:
        return len(self._found)

    def only(self, outline: Outline) -> Floats:
        """Put what is left of one block among zeros, so that a scan gives its own p-value."""
        left = self.left
        values, cells = np.zeros(left.shape), outline.position.cells
        values[cells] = left[cells]
        return values

    def outline_of(self, members: Mask | None) -> Outline | None:
        """Outline samples that the flips found, if they are new and form one group."""
        if members is None or not self._is_new(members):
            return None
        values = self._measured.values
        signs, most = self._null.options.signs, values.shape[1] // 2
        block = with_its_variables(values, members, signs, FEWEST_VARIABLES, most)
        # Flips score small groups higher together than apart. The search finds each by itself.
        inside = self._inside(block)
        if _has_unraised_samples(inside) or _is_two_groups(inside):
            return None
        return self._outlined(block, self._score(block))

    def _inside(self, block: BlockPosition) -> Floats:
        """Give the block's cells, clipped, and signed so that the block is high."""
        return block.sign * np.nan_to_num(self._scanned.values[block.cells].clip(-_CLIP, _CLIP))

    def _score(self, block: BlockPosition) -> float:
        return float(self._scorer(self._inside(block).sum(), *block.shape))

    def outline(self, findings: Findings) -> Outline:
        """Find the best split of the samples that the significant blocks lead to.

        One shift for the whole block describes a faint one best, and a shift for each variable a
        clear one. Both scores are log-likelihoods less the cost of the choice, so they compare.
        """
        clipped = self._scanned.values.clip(-_CLIP, _CLIP)
        samples, variables = clipped.shape
        least, most = (1, FEWEST_VARIABLES), (samples // 2, variables // 2)
        score, scorer = self._score, self._scorer
        blocks = findings.blocks(findings.rejected if findings.rejected.any() else None)
        starts = [_trimmed(clipped, self._samples_in_rows(block), *most) for block in blocks]
        block = best_from(clipped, sorted(starts, key=score)[-_STARTS:], least, most, scorer)
        split, likelihood = best_split(self._measured.values, starts, least, most)
        if likelihood > max(score(block), 0):
            block = split
        elif score(block) <= 0:
            # Below 0 the score favours tiny blocks, so the scan's own is the better guide.
            block = starts[0]
        return self._outlined(block, findings.score(self._samples_in_rows(block), score(block)))

    def take(self, outline: Outline) -> Outline | None:
        """Centre a significant block, and give it as it is to be reported if it is a new group."""
        block = self._samples_in_rows(outline.position)
        samples = np.arange(len(self._scanned.values))
        members, both = np.isin(samples, block.rows), (self._scanned, self._measured)
        if len(block.rows) < FEWEST_SAMPLES:
            self.outliers += sorted({*block.rows.tolist()} - {*self.outliers})
            for matrix in both:
                matrix.drop(members)
            return None
        if self._thin_blocks < _MOST_THIN_BLOCKS and self._is_a_thin_half(block):
            self._thin_blocks += 1
            for matrix in both:
                matrix.drop_variables(block.columns)
            return None
        others = ~members & ~np.isin(samples, self.outliers)
        two_sided = len(self._null.options.signs) > 1
        new: Outline | None = None
        has_another_side = two_sided and others.mean() <= _LARGEST and self._is_new(others)
        if self._is_new(members) or (has_another_side and self._is_nested(members)):
            new = outline
            self._found.append(members)
        elif has_another_side:
            # The variables that are low in one of two classes are the other's markers.
            other = BlockPosition(np.flatnonzero(others), block.columns, -block.sign)
            new = self._outlined(other, outline.score)
            self._found.append(others)
        for matrix in both:
            matrix.centre_group(members, block.columns if new else slice(None))
        return new

    def _is_a_thin_half(self, block: BlockPosition) -> bool:
        """Say whether the block is only the upper part of two or three correlated variables.

        It is a group if they are on in its samples and off in the others, as markers of sex are.
        """
        samples, variables = self._measured.values.shape
        is_thin = len(block.columns) <= _THIN and variables >= _MANY_VARIABLES
        if not is_thin or len(block.rows) < _LARGE_SHARE * samples:
            return False
        if self._null.options.transform == "pearson-sparse":
            return True
        means = np.nan_to_num(self._measured.values[:, block.columns]).mean(axis=1)
        sides = means[block.rows], np.delete(means, block.rows)
        within = sum(side.var() * len(side) for side in sides)
        return bool(within > _WITHIN_CLUMPS * means.var() * samples)

    def _samples_in_rows(self, block: BlockPosition) -> BlockPosition:
        return block if self._null.samples == "rows" else block.transposed()

    def _outlined(self, block: BlockPosition, score: float) -> Outline:
        sure, ranking = group_confidences(self._measured.values, block)
        if self._null.samples == "rows":
            return Outline(block, score, sure, ranking)
        return Outline(block.transposed(), score, sure[::-1], ranking[::-1])

    def _is_nested(self, members: Mask) -> bool:
        """Say whether these samples are a clear part of each earlier group that they resemble."""
        alike = (old for old in self._found if are_one_group(old, members))
        size = members.sum()
        return all(not (members & ~old).any() and size <= _LARGEST * old.sum() for old in alike)

    def _is_new(self, members: Mask) -> bool:
        return not any(are_one_group(old, members) for old in self._found)


def _spreads(centred: Floats) -> Floats:
    present = np.count_nonzero(~np.isnan(centred), axis=0)
    return np.sqrt(np.nansum(centred**2, axis=0) / np.maximum(present, 1))


def _ends(centred: Floats) -> Floats:
    """Measure how far each variable reaches below 0, and above."""
    return np.array([np.fmax.reduce(sign * centred, axis=0, initial=0) for sign in (-1, 1)])


def _has_unraised_samples(inside: Floats) -> bool:
    """Say whether a third of a block's samples are not raised in its variables."""
    lowest, _, highest = np.array_split(np.sort(inside.mean(axis=1)), 3)
    return bool(len(highest) and lowest.mean() <= _NOT_RAISED * highest.mean())


def _is_two_groups(inside: Floats) -> bool:
    """Say whether a block has two parts, each with samples raised in its own variables alone."""
    pattern = inside - inside.mean(axis=0)
    pattern -= pattern.mean(axis=1, keepdims=True)
    left, strengths, right = np.linalg.svd(pattern, full_matrices=False)
    rows, columns = left[:, 0] > 0, right[0] > 0
    parts = (rows, columns), (~rows, ~columns)
    too_small = any(r.sum() < FEWEST_SAMPLES or c.sum() < FEWEST_VARIABLES for r, c in parts)
    if too_small or strengths[0] <= _BEYOND_NOISE * np.sqrt(inside.shape).sum():
        return False
    own = min(inside[np.ix_(r, c)].mean() for r, c in parts)
    return bool(max(inside[np.ix_(r, ~c)].mean() for r, c in parts) <= _NOT_RAISED * own)


def _trimmed(values: Floats, block: BlockPosition, rows: int, columns: int) -> BlockPosition:
    """Keep the block's best lines, if it has more rows or columns than these."""
    inside = block.sign * np.nan_to_num(values[block.cells])
    best_rows = np.sort(np.argsort(-inside.sum(axis=1), kind="stable")[:rows])
    best_columns = np.sort(np.argsort(-inside.sum(axis=0), kind="stable")[:columns])
    return BlockPosition(block.rows[best_rows], block.columns[best_columns], block.sign)
