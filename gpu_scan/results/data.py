"""What a test found, as plain data. `Result` documents each field, and adds the methods."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, Shape
from gpu_scan.engine.methods import Automatic, Calibrated, Listing, Permutations, Reported
from gpu_scan.inputs.design.line_map import LineMaps
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.options import CONTROLS, Options, samples_in
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.nulls.adjusted import BY_ODDS
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import null_for, reusable_null
from gpu_scan.results.block import Block, position_of
from gpu_scan.results.confidence import confidences_in, kept_steady
from gpu_scan.results.effect import Effect
from gpu_scan.results.older_pickles import from_the_first_release
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.bound import chance_of
from gpu_scan.stats.confirmation import Confirmation
from gpu_scan.stats.pvalues import multiplier
from gpu_scan.stats.reach import Reach

VIEWS = ("plain", "decorrelated")


class Lines(NamedTuple):
    """Every line of one axis. What a stored result did not keep is None or NaN."""

    axis: str
    labels: list[Any]
    in_block: Mask
    means: Floats
    confidences: Floats
    ranking: Integers | None

    def surest_members(self) -> Integers:
        members = np.flatnonzero(self.in_block) if self.ranking is None else self.ranking
        return members[np.argsort(-self.confidences[members], kind="stable")]


@dataclass(frozen=True, eq=False)
class Details:
    """What the package keeps of a test, besides the public fields. An older file may lack any."""

    effect: Effect | None = None
    confidences: tuple[Floats, Floats] | None = None
    """As stored. Those of a live result are worked out when first wanted."""
    set_aside: tuple[BlockPosition, ...] = ()
    """What a later test took as missing."""
    set_aside_whole: bool = True
    """False if an older file may not have kept all of that."""
    view: str = VIEWS[0]
    controls: tuple[bool, ...] | None = None
    effect_size: float = np.nan
    reach: tuple[Reach, ...] = ()
    confirmation: Confirmation | None = None
    ranking: tuple[Integers, Integers] | None = None
    """The members from the strongest, since many of a group's have a confidence of 1."""
    outliers: tuple[int, ...] = ()
    """The samples that a search for groups has set aside so far."""
    rotated: bool | None = None
    """Whether the fast search drew its null by rotations. None for another search, or unknown."""
    log10_bound: float | None = None
    listed: bool = False
    """Whether the null matrices were all that there are."""
    searched: Shape | None = None
    """The shape of the part of X that the test saw, if it was given in X's own lines afterwards."""
    steady: Floats | None = None
    """Values for the confidences, if the seed had a part in those scanned. No file keeps them."""

    def in_the_lines_of_x(self, maps: LineMaps, samples: Axis | None) -> "Details":
        """Give each of X's lines what was found of the tested line that stands for it."""
        (rows, columns), sure, ranking = maps, self.confidences, self.ranking
        outliers = maps[samples == "columns"].lines(np.array(self.outliers, np.int64))
        return replace(
            self,
            set_aside=tuple(block.in_the_lines_of_x(maps) for block in self.set_aside),
            outliers=tuple(outliers.tolist()),
            confidences=sure and (rows.values(sure[0]), columns.values(sure[1])),
            ranking=ranking and (rows.in_order(ranking[0]), columns.in_order(ranking[1])),
        )


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class ResultData:
    pvalue: float
    exact: bool
    caveats: list[str]
    block: Block
    sizes: Integers
    statistics: Floats
    size_scores: Floats
    size_pvalues: Floats
    adjusted_pvalues: Floats
    bonferroni_pvalue: float
    pvalue_floor: float
    null: str
    null_distribution: Floats
    exceedances: int
    n_resamples: int
    stopped_early: bool
    seed: int
    backend: str
    options: dict[str, Any]
    versions: dict[str, Any]
    calibration: dict[str, Any] | None
    scanned: Floats | None = None
    labels: tuple[list[Any] | None, list[Any] | None] = (None, None)
    _details: Details = field(default_factory=Details)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Open a pickle. Version 0.1.0 kept the details as fields of their own."""
        if "_evidence" in state:
            state = from_the_first_release(state)
        if "_details" not in state:
            earlier = state.pop("_effect", None), state.pop("_stored_confidences", None)
            state["_details"] = Details(*earlier, set_aside_whole=state.get("exact", False))
        vars(self).update(state)

    @property
    def mean_inside(self) -> float:
        return self._details.effect.inside if self._details.effect else np.nan

    @property
    def mean_outside(self) -> float:
        return self._details.effect.outside if self._details.effect else np.nan

    @property
    def effect_size(self) -> float:
        return self._details.effect_size

    @property
    def log10_pvalue_bound(self) -> float | None:
        return self._details.log10_bound

    @property
    def pvalue_bound(self) -> float | None:
        log10 = self._details.log10_bound
        return None if log10 is None else float(chance_of(log10))

    @property
    def confirmed_pvalue(self) -> float:
        return self._details.confirmation.pvalue if self._details.confirmation else np.nan

    @property
    def confirmed(self) -> bool:
        return bool(self.confirmed_pvalue <= self.options["alpha"])

    @property
    def view(self) -> str:
        return self._details.view

    @property
    def detectable(self) -> dict[Shape, float]:
        return {(rows, columns): shift for rows, columns, shift in self._details.reach}

    @cached_property
    def _confidences(self) -> tuple[Floats, Floats] | None:
        if self._details.confidences or self.scanned is None:
            return self._details.confidences
        judged = partial(
            confidences_in,
            block=position_of(self.block),
            options=options_of(self),
            significant=self.significant,
            restores_shift=self.null.startswith(BY_ODDS),
        )
        steady = self.scanned if self._details.steady is None else self._details.steady
        return kept_steady(judged(self.scanned, seed=self.seed), judged(steady, seed=None))

    @property
    def statistic(self) -> float:
        return float(self.size_scores.max())

    @property
    def significant(self) -> bool:
        return bool(self.pvalue <= self.options["alpha"])


Data = TypeVar("Data", bound=ResultData)


def details_of(data: ResultData) -> Details:
    return data._details


def completed(new: Data, details: Details) -> Data:
    """Give a result that is being built its details, with no copy."""
    object.__setattr__(new, "_details", details)
    return new


def with_details(data: Data, **changes: Any) -> Data:
    return replace(data, _details=replace(data._details, **changes))


def options_of(data: ResultData) -> Options:
    """Check a result's options again, with the controls' mask in place of a column's name."""
    masks = {name: data._details.controls for name in CONTROLS if name in data.options}
    return Options.from_keywords(data.options | masks)


def samples_of(data: ResultData) -> Axis | None:
    """Give the samples' axis, if the options tell it."""
    return samples_in({"permute": data.options.get("confirm")}) or samples_in(data.options)


def null_of(data: ResultData, options: Options | None = None) -> Null:
    """Give the result's null, or that of other `options`, such as those of its subjects."""
    options, stored = options or options_of(data), data.calibration
    return reusable_null(stored["null"], options) if stored else null_for(options)


def method_of(data: ResultData) -> tuple[type[Permutations], Reported]:
    """Give the way in which the p-value was got, and the fields that it puts into words."""
    kinds = {Listing: data._details.listed, Calibrated: data.calibration}
    asked = Automatic if data.options["n_resamples"] == "auto" else Permutations
    reported = Reported(*(getattr(data, name) for name in Reported._fields))
    return next((kind for kind, used in kinds.items() if used), asked), reported


def kind_of(data: ResultData) -> str:
    """Say what the block may be called."""
    if data.confirmed:
        return "group"
    doubted = data._details.confirmation or options_of(data).procedure == "groups"
    return "correlated module" if doubted and data.significant else "block"


def confidences_of(data: ResultData) -> tuple[Floats, Floats] | None:
    return data._confidences


def labels_of(data: ResultData) -> tuple[list[Any], list[Any]]:
    block = data.block
    rows = data.labels[0] or _known_labels(block.row_mask, block.row_labels)
    columns = data.labels[1] or _known_labels(block.column_mask, block.column_labels)
    return rows, columns


def axis_of(data: ResultData, axis: Axis) -> AxisLabels:
    place = AXES.index(axis)
    return AxisLabels(axis, labels_of(data)[place], data.labels[place] is not None)


def lines_of(data: ResultData) -> tuple[Lines, Lines]:
    block, effect = data.block, data._details.effect
    unknown = tuple(np.full(length, np.nan) for length in block.matrix_shape)
    rows, columns = map(
        Lines,
        ("row", "column"),
        labels_of(data),
        (block.row_mask, block.column_mask),
        (effect.row_means, effect.column_means) if effect else unknown,
        data._confidences or unknown,
        data._details.ranking or (None, None),
    )
    return rows, columns


def _known_labels(in_block: Mask, of_members: list[Any]) -> list[Any]:
    """Give the positions if the matrix had no labels, or else the members' labels alone."""
    known = dict(zip(np.flatnonzero(in_block).tolist(), of_members, strict=True))
    unlabelled = list(known) == of_members
    return [known.get(line, line if unlabelled else None) for line in range(len(in_block))]


def interval_of(data: ResultData, confidence_level: float = 0.95) -> tuple[float, float]:
    method, reported = method_of(data)
    tests = len(data.sizes) * options_of(data).searches_per_size
    factor = multiplier(options_of(data).correction, tests)
    return method.interval(reported, factor, confidence_level)
