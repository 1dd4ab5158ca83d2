"""The option `subjects`: samples of one subject are not independent, so they are tested as one."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Floats, Integers, Mask
from gpu_scan._console import quoted
from gpu_scan.inputs.covariates import as_numbers
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.inputs.strata import Strata, numbered

_ROUNDING = 1e-9


@dataclass(frozen=True, eq=False)
class Units:
    """The lines that are tested. Each is a subject's mean, or one of its samples.

    A subject with both cases and controls keeps its samples apart, and is their stratum.
    """

    options: Options
    """Those of the call, with an entry for each sample."""

    @property
    def axis(self) -> Axis:
        assert self.options.samples
        return self.options.samples

    @cached_property
    def in_both_groups(self) -> Array:
        """For each sample, whether its subject is."""
        subjects = numbered(self.options.subjects or ())
        controls = np.bincount(subjects, self.options.controls or [0] * len(subjects))
        return ((controls > 0) & (controls < np.bincount(subjects)))[subjects]

    @cached_property
    def of_sample(self) -> Integers:
        subjects = numbered(self.options.subjects or ())
        return numbered(
            np.where(self.in_both_groups, -1 - np.arange(len(subjects)), subjects).tolist()
        )

    @cached_property
    def first_samples(self) -> Integers:
        return np.unique(self.of_sample, return_index=True)[1]

    @cached_property
    def sizes(self) -> Integers:
        return np.bincount(self.of_sample)

    @property
    def description(self) -> str:
        subjects = self.options.subjects or ()
        paired = len({s for s, both in zip(subjects, self.in_both_groups, strict=True) if both})
        whole, merged = len(set(subjects)) - paired, "sum" if self.options.on_counts else "mean"
        parts = [f"{whole:,}, each tested as the {merged} of its samples"] * bool(whole)
        parts += [f"{paired:,} with samples in both groups, each a stratum"] * bool(paired)
        return "; and ".join(parts)

    def samples_in(self, units: Integers) -> Integers:
        """Give the samples of these units, in rising order."""
        return np.flatnonzero(np.isin(self.of_sample, units))

    def are_mixed(self, labels: Sequence[Any]) -> Mask:
        """Mark the units whose samples differ in these labels."""
        codes = numbered(labels)
        return np.bincount(self.of_sample, codes != codes[self.first_samples][self.of_sample]) > 0

    def for_samples(self, values: Array) -> Array:
        """Give each sample its unit's line of a matrix."""
        return values.take(self.of_sample, AXES.index(self.axis))

    def averaged(self, matrix: Matrix) -> Matrix:
        """Average each unit's cells that are present. Counts are added, so they stay counts."""
        in_rows, subjects = self.axis == "rows", self.options.subjects or ()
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

    def design(self) -> dict[str, Any]:
        """Give the options that have an entry for each line, with one for each unit."""
        options, changes = (
            self.options,
            {"subjects": None, f"{self.axis[:-1]}_strata": self._strata()},
        )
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
            changes["covariates"] = tuple(
                (name, tuple(own)) for (name, _), own in zip(columns, means, strict=True)
            )
        return changes

    def with_strata(self) -> Options:
        """Give the call's options, with each sample in the stratum that its unit is tested in."""
        strata = self._strata()
        own: dict[str, Any] = {
            f"{self.axis[:-1]}_strata": strata and tuple(strata[u] for u in self.of_sample)
        }
        return replace(self.options, **own)

    def _strata(self) -> Strata | None:
        """A subject that spans strata is like those that span the same, in the same shares."""
        given, subjects = getattr(self.options, f"{self.axis[:-1]}_strata"), self.options.subjects
        if not given and not self.in_both_groups.any():
            return None
        assert subjects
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


def units_of(options: Options) -> Units | None:
    return Units(options) if options.subjects else None


def by_unit(matrix: Matrix, options: Options) -> tuple[Matrix, Options]:
    """Give the matrix and the options that are tested, which have no subjects."""
    if not (units := units_of(options)):
        return matrix, options
    if len(units.sizes) < 3:
        raise ValueError(
            f"subjects names only {len(set(options.subjects or ()))} of them, which is too few to "
            "test. Give the person or animal that each sample came from, and not its group."
        )
    return units.averaged(matrix), replace(options, **units.design())
