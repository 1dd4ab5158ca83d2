"""Whether a block's lines differ from the others in an annotation."""

from typing import NamedTuple

import numpy as np

from gpu_scan._common import Floats, Mask
from gpu_scan.inputs.labels.carried import Annotation, is_numeric


class Match(NamedTuple):
    """Lines whose annotation is missing are not counted."""

    level: str | None
    inside: int
    inside_total: int
    outside: int
    outside_total: int
    median_inside: float
    median_outside: float
    pvalue: float


def matches(annotation: Annotation, blocks: Mask, compared: Mask) -> list[list[Match]]:
    """Compare the annotation inside each block with that of the other `compared` lines."""
    known = compared & np.array([value is not None for value in annotation])
    values = np.array(annotation, object)[known]
    if is_numeric(annotation):
        return [[_by_rank(values.astype(np.float64), inside)] for inside in blocks[:, known]]
    levels, codes = np.unique(values.astype(str), return_inverse=True)
    return [_by_level(levels.tolist(), codes, inside) for inside in blocks[:, known]]


def _by_level(levels: list[str], codes: np.ndarray, inside: Mask) -> list[Match]:
    """Fisher's exact test, one-sided: is the level more common inside?"""
    from scipy.stats import hypergeom

    within = np.bincount(codes[inside], minlength=len(levels))
    without = np.bincount(codes[~inside], minlength=len(levels))
    size, rest = int(inside.sum()), int((~inside).sum())
    pvalues = hypergeom.sf(within - 1, len(codes), within + without, size).clip(0, 1)
    return [
        Match(level, int(a), size, int(b), rest, np.nan, np.nan, float(p))
        for level, a, b, p in zip(levels, within, without, pvalues, strict=True)
    ]


def _by_rank(values: Floats, inside: Mask) -> Match:
    """Mann and Whitney's test, two-sided."""
    from scipy.stats import mannwhitneyu

    a, b = values[inside], values[~inside]
    testable = len(a) and len(b) and values.min() < values.max()
    pvalue = float(mannwhitneyu(a, b).pvalue) if testable else 1.0
    medians = (2 * float(np.median(side / 2)) if len(side) else np.nan for side in (a, b))
    return Match(None, len(a), len(a), len(b), len(b), next(medians), next(medians), pvalue)


def holm(pvalues: Floats) -> Floats:
    """Adjust p-values by Holm's method. A NaN does not count as a test."""
    tested = np.flatnonzero(~np.isnan(pvalues))
    order = tested[np.argsort(pvalues[tested], kind="stable")]
    adjusted = np.full(len(pvalues), np.nan)
    scaled = pvalues[order] * np.arange(len(order), 0, -1)
    adjusted[order] = np.maximum.accumulate(scaled).clip(0, 1)
    return adjusted
