"""Advise on a misfit. Each suggested call is tried first, so the advice is never circular."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats, Shape
from gpu_scan._console import a_shape
from gpu_scan.guard.cures import Cure, cures_for
from gpu_scan.guard.excerpt import Excerpt
from gpu_scan.guard.faults import Fault, first_fault
from gpu_scan.guard.flaws import copies, flaw, of_copies
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import STRATA, Options
from gpu_scan.inputs.partition import AXES
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.flips import Flips
from gpu_scan.nulls.reusable import Reusable
from gpu_scan.nulls.table import null_for
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.families import critical_signal
from gpu_scan.stats.locate import corners, locate
from gpu_scan.stats.reach import Reach

_MOST_LINES = (4000, 400)
"""The largest excerpt on which a suggested call is tried. That takes about a second."""
_FEW_COPIES = 0.05
"""The share of samples that may be copies. A copy flips alike half the time, so a few are safe."""
_LONGEST_SCALE = 10
"""Whole numbers no larger than this are more likely answers than counts."""
_ORDINARY = 2.5
"""Flips should find this multiple of the critical signal. On independent noise 1.5 will do."""
_HARMS = {
    "genes": "but permute={0.permute!r} takes them for the samples. That alone can make the "
    "p-value tiny.",
    "sparse": "so single counts take much of the test's power, and a block can be missed.",
}
_TAILS = (
    "Outliers or heavy tails in this matrix take much of the test's power. The p-value stays valid."
)
_MISFIT = "which permute={0.permute!r} does not allow for. That alone can make the p-value tiny."
_GROUPS = (
    "To look for groups of samples, use biclusters. If some samples are controls, control_rows= or "
    "control_columns= gives an exact test."
)
_BATCHES = "If there are known batches, name them with row_strata= or column_strata=."


def misfit(matrix: Matrix, standard: Floats, block: BlockPosition, null: Null) -> list[str]:
    """Give a caveat for each plain misfit. `standard` is what was scanned, standardised."""
    if found := flaw(matrix):
        return [found]
    if null.options.on_counts and not matrix.holds_counts:
        return [_not_counts(matrix, null.options)]
    caveats = []
    for place, axis in enumerate(AXES):
        copied, harmless = copies(matrix, axis), 0.0
        if "correlation" in null.allows:
            harmless = matrix.shape[place] * (1 if axis == null.within else _FEW_COPIES)
        if len(copied) > harmless:
            caveats.append(of_copies(matrix, axis, copied))
            gone = np.expand_dims(np.isin(np.arange(matrix.shape[place]), list(copied)), 1 - place)
            matrix = replace(matrix, values=np.where(gone, np.nan, matrix.values))
            standard = np.where(gone, np.nan, standard)
    if fault := first_fault(matrix, standard, block, null):
        own = null.advice_on(fault.finding)
        caveats.append(own or _advice(fault, _DryRun(matrix, block, null), null))
    return caveats


def low_power_of_flips(null: Null, reach: Sequence[Reach], shape: Shape) -> list[str]:
    """Give a caveat if flips in one view found nothing, and would have missed a middling block."""
    if not isinstance(null, Flips) or null.options.decorrelate or len(reach) < 3:
        return []
    rows, columns, shift = reach[1]
    if shift <= (ordinary := _ORDINARY * critical_signal(shape, (rows, columns))):
        return []
    return [
        f"Here flips could miss even {a_shape(rows, columns)} block that is {ordinary:.1f} "
        f"standard deviations high. Correlated {null.within} have that effect, as do few samples. "
        f"Use decorrelate=True or, if some samples are controls, control_{null.samples}=. To see "
        "the likeliest groups all the same, use biclusters."
    ]


def _not_counts(matrix: Matrix, options: Options) -> str:
    return (
        f"These are not counts: X holds {matrix.first_of(matrix.values > np.floor(matrix.values))}"
        f". With logged or normalised values, transform={options.transform!r} can give too small "
        "a p-value. Pass the raw counts, rounded if they are estimates; or leave the transform "
        "out, and use permute='flip-rows' if the rows are samples, or else "
        "permute='flip-columns'."
    )


class _DryRun:
    """Runs the guard as another call would, without the search."""

    def __init__(self, matrix: Matrix, block: BlockPosition, null: Null) -> None:
        self._excerpt = Excerpt.of(matrix.shape, _MOST_LINES)
        self.matrix, self._block = self._excerpt.matrix(matrix), self._excerpt.masks(block)
        self._tried = {null.options}
        self.obstacles: list[tuple[Cure, Fault | None]] = []
        """The calls that did not fit. None is a caveat of the null's own."""

    def cures(self, fault: Fault, null: Null) -> list[Cure]:
        """Give the cures that fit. If none does, follow the faults that they leave."""
        fitting, further = [], []
        for cure in cures_for(fault, self.matrix, null):
            if cure.options in self._tried:
                continue
            self._tried.add(cure.options)
            remaining, doubted = self._outcome(cure.options)
            if remaining or doubted:
                self.obstacles.append((cure, remaining))
            if remaining:
                further.append((remaining, null_for(cure.options)))
            elif not doubted:
                fitting.append(cure)
        return fitting or next(filter(None, (self.cures(*step) for step in further)), [])

    def _outcome(self, options: Options) -> tuple[Fault | None, bool]:
        null, matrix = null_for(self._excerpt.options(options)), self.matrix
        scanned = null.prepare(matrix, (0, 0))
        standard = standardized(scanned.values)
        starts = corners(standard, options.signs)
        if all(mask.any() for mask in self._block):
            for masks, own in zip(starts, self._block, strict=True):
                masks[1::2] = own
        block = locate(standard, options.signs, *starts)
        doubts = set(null.caveats(matrix, scanned)) - set(null.few_exchanges(matrix))
        return first_fault(matrix, standard, block, null), bool(doubts)


def _advice(fault: Fault, dry_run: _DryRun, null: Null) -> str:
    cures, options = dry_run.cures(fault, null), null.options
    correlated = [f for f in (fault, *(f for _, f in dry_run.obstacles)) if _is_correlation(f)]
    finding = fault.finding
    if _is_correlation(fault) and cures and "flip" not in cures[0].options.permute:
        # Whatever cured it does not allow for correlation, so there was none.
        finding, correlated = "the lines differ in their totals", []
    sentences = [f"In this matrix {finding}, {_HARMS.get(fault.kind, _MISFIT).format(options)}"]
    if fault.kind == "tails":
        sentences = [_TAILS]
    sentences += [cure.sentence.format(_call(cure.options, null)) for cure in cures]
    if not cures:
        sentences.append(_no_null_fits(fault, dry_run, null, bool(correlated)))
    if correlated and (not cures or "flip" in cures[0].options.permute):
        sentences += [_GROUPS, _BATCHES]
    return " ".join(sentences)


def _is_correlation(fault: Fault | None) -> bool:
    return fault is not None and fault.kind == "correlation"


def _no_null_fits(fault: Fault, dry_run: _DryRun, null: Null, correlated: bool) -> str:
    why = ": its lines are correlated, with too many ties or too few samples for flips"
    text = f"No null here fits this matrix{why * correlated}."
    near = [cure.options for cure, left in dry_run.obstacles if _is_correlation(left)]
    if _is_correlation(fault) or not near:
        return f"{text} The block may still be of use, but do not rely on the p-value."
    counts = np.nanmax(dry_run.matrix.values) > _LONGEST_SCALE
    nearest = _call(min(near, key=lambda options: options.on_counts != counts), null)
    return f"{text} To see its blocks, the nearest is {nearest}, but do not rely on the p-value."


def _call(new: Options, null: Null) -> str:
    """Spell out the options that choose the new null, and any present ones that must go."""
    names = ["permute", "standardize", "transform"]
    if new.on_counts:
        names = ["transform", "permute"]
    given = [f"{n}={value!r}" for n in names if (value := getattr(new, n)) not in (None, "all")]
    optional = "standardize", "transform", *STRATA
    gone = [name for name in optional if getattr(null.options, name) and not getattr(new, name)]
    if isinstance(null, Reusable):
        gone = ["calibration"]
    text = " with ".join(filter(None, [given[0], " and ".join(given[1:])]))
    return f"{text} (and no {' or '.join(gone)})" if gone else text
