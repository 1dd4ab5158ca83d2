"""The option `subjects`: samples of one subject are not independent, so they are tested as one."""

import math
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Integers
from gpu_scan._console import quoted
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.covariates import as_numbers
from gpu_scan.inputs.design.line_map import LineMap, LineMaps
from gpu_scan.inputs.design.strata import Strata, numbered
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Axis

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Units:
    """The lines that are tested. With no subjects, they are X's own."""

    options: Options
    """Those of the call, with an entry for each sample."""

    @property
    def description(self) -> str:
        return ""

    @property
    def line_maps(self) -> LineMaps:
        return LineMap(), LineMap()

    @property
    def sizes(self) -> Integers:
        """How many samples each unit has. A single number stands for all."""
        return np.ones(1, np.int64)

    @property
    def of_samples(self) -> LineMap:
        return self.line_maps[self.options.samples == "columns"]

    @property
    def tested_options(self) -> Options:
        return self.options

    def tested(self, matrix: Matrix) -> tuple[Matrix, Options]:
        """Give the matrix and the options that are tested, which have no subjects."""
        return matrix, self.options

    def with_strata(self) -> Options:
        """Give the call's options, with each sample in the stratum that its unit is tested in."""
        return self.options


class Subjects(Units):
    """Each unit is a subject's mean, or one of its samples.

    A subject with both cases and controls keeps its samples apart, and is their stratum.
    """

    @property
    def axis(self) -> Axis:
        assert self.options.samples
        return self.options.samples

    @cached_property
    def subjects(self) -> Strata:
        return self.options.subjects or ()

    @cached_property
    def in_both_groups(self) -> Array:
        """For each sample, whether its subject is."""
        subjects = numbered(self.subjects)
        controls = np.bincount(subjects, self.options.controls or [0] * len(subjects))
        return ((controls > 0) & (controls < np.bincount(subjects)))[subjects]

    @cached_property
    def of_sample(self) -> Integers:
        subjects = numbered(self.subjects)
        codes = np.where(self.in_both_groups, -1 - np.arange(len(subjects)), subjects)
        return numbered(codes.tolist())

    @cached_property
    def first_samples(self) -> Integers:
        return np.unique(self.of_sample, return_index=True)[1]

    @property
    def sizes(self) -> Integers:
        return np.bincount(self.of_sample)

    @property
    def description(self) -> str:
        subjects = self.subjects
        paired = len({s for s, both in zip(subjects, self.in_both_groups, strict=True) if both})
        whole, merged = len(set(subjects)) - paired, "sum" if self.options.on_counts else "mean"
        parts = [f"{whole:,}, each tested as the {merged} of its samples"] * bool(whole)
        parts += [f"{paired:,} with samples in both groups, each a stratum"] * bool(paired)
        return "; and ".join(parts)

    @property
    def line_maps(self) -> LineMaps:
        own = LineMap(self.of_sample)
        return (own, LineMap()) if self.axis == "rows" else (LineMap(), own)

    def tested(self, matrix: Matrix) -> tuple[Matrix, Options]:
        if len(self.sizes) < 3:
            raise ValueError(
                f"subjects names only {len(set(self.subjects))} of them, which is too few to "
                "test. Give the person or animal that each sample came from, and not its group."
            )
        return self._averaged(matrix), self.tested_options

    def _averaged(self, matrix: Matrix) -> Matrix:
        """Average each unit's cells that are present. Counts are added, so they stay counts."""
        in_rows, subjects = self.axis == "rows", self.subjects
        means = self._means(matrix.values if in_rows else matrix.values.T)
        if self.options.on_counts:
            means *= self.sizes[:, None]
            means = np.rint(means) if matrix.holds_counts else means
        labels: dict[str, Any] = {
            f"{self.axis[:-1]}_labels": [subjects[first] for first in self.first_samples]
        }
        return replace(matrix, values=np.ascontiguousarray(means if in_rows else means.T), **labels)

    def _means(self, table: Floats) -> Floats:
        ordered = table[np.argsort(self.of_sample, kind="stable")]
        starts = np.cumsum(self.sizes) - self.sizes
        # From the least, so that equal values keep their value to the last bit.
        least = np.fmin.reduceat(ordered, starts)
        rises = ordered / 2 - np.repeat(least / 2, self.sizes, axis=0)
        counts = np.add.reduceat(~np.isnan(ordered), starts, dtype=np.int64).clip(1)
        half = np.add.reduceat(np.nan_to_num(rises) / np.repeat(counts, self.sizes, 0), starts)
        return least + half + half

    @property
    def tested_options(self) -> Options:
        """Each option that has an entry for each sample gets one for each unit."""
        options = self.options
        changes: dict[str, Any] = {"subjects": None, f"{self.axis[:-1]}_strata": self._strata()}
        if controls := options.controls:
            changes[f"control_{self.axis}"] = tuple(controls[i] for i in self.first_samples)
        if options.covariates:
            columns = as_numbers(options.covariates)
            means = self._means(np.column_stack([values for _, values in columns])).T.tolist()
            for (name, values), own in zip(columns, means, strict=True):
                if np.ptp(own) <= _ROUNDING * np.ptp(values):
                    raise ValueError(
                        f"The covariate {quoted(name)} has the same mean in every subject. Each "
                        "subject's samples are averaged, so it cannot set the groups apart. Leave "
                        "it out. To compare the groups' changes, test each subject's difference."
                    )
            pairs = zip(columns, means, strict=True)
            changes["covariates"] = tuple((name, tuple(own)) for (name, _), own in pairs)
        return replace(options, **changes)

    def with_strata(self) -> Options:
        strata = self._strata()
        own: dict[str, Any] = {
            f"{self.axis[:-1]}_strata": strata and tuple(strata[u] for u in self.of_sample)
        }
        return replace(self.options, **own)

    def _strata(self) -> Strata | None:
        """A subject that spans strata is like those that span the same, in the same shares."""
        given, subjects = getattr(self.options, f"{self.axis[:-1]}_strata"), self.subjects
        if not given and not self.in_both_groups.any():
            return None
        spans = [Counter[Any]() for _ in self.sizes]
        for unit, stratum in zip(self.of_sample, given or ["other"] * len(subjects), strict=True):
            spans[unit][stratum] += 1
        strata = []
        for first, span in zip(self.first_samples, spans, strict=True):
            shares = sorted((repr(s), n // math.gcd(*span.values())) for s, n in span.items())
            stratum = next(iter(span)) if len(span) == 1 else str(shares)
            paired = self.in_both_groups[first]
            strata.append(f"{subjects[first]!r} in {stratum!r}" if paired else stratum)
        return tuple(strata)


def units_of(options: Options) -> Units:
    return Subjects(options) if options.subjects else Units(options)
