"""Cases against controls, with covariates, by the conditional permutation test.

That is the test of Berrett, Wang, Barber and Samworth (2020). A null matrix chooses the cases
again, by their odds of being cases given the covariates. So X may depend on the covariates in any
way, in its mean or its spread. The odds are only fitted, so the test is approximate.

For power, each variable is fitted to the covariates too, with no regard to which samples are
cases, and its residuals are scanned.
"""

from dataclasses import replace
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, Integers, Mask, pieces
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.covariates import as_numbers
from gpu_scan.inputs.options import Options, Transform
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred, standardized
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.odds import CaseOdds, draw_cases
from gpu_scan.search.philox import Key

BY_ODDS = "draws of the cases by their odds"
"""The null's description, and its key in a checkpoint's identity."""
_NOTHING = 1e-6
"""A residual of fewer standard deviations than this is rounding error."""
_FIRMER = 1 / 5
"""A term that is scaled by this has a prior that much narrower."""
_MOST_TO_MULTIPLY = 8
_NEARLY_DECIDED = 1 / 3
"""Warn if a draw replaces at most this share of the cases that it would with no covariates."""


class AdjustedControls(Controls):
    exact = False
    kernel = "odds"
    marks: ClassVar[tuple[str, ...]] = (BY_ODDS,)

    @classmethod
    def is_asked_for(cls, name: str, options: Options) -> bool:
        return bool(options.covariates)

    @property
    def description(self) -> str:
        return f"{BY_ODDS}{self.in_strata}"

    def _in_strata(self, table: Floats) -> Floats:
        return centred(table, Partition("columns", self.strata))

    def _left_of(self, values: Floats, basis: list[Floats]) -> Floats:
        """Standardise a column, and remove from it the strata's means and these unit vectors."""
        left = self._in_strata(standardized(values[:, None]))[:, 0]
        for unit in basis * 2:
            left = left - unit * (unit * left).sum()
        return left

    @cached_property
    def basis(self) -> Floats:
        """Orthonormal columns that span the covariates, with a mean of 0 in each stratum."""
        columns, basis = as_numbers(self.options.covariates or ()), list[Floats]()
        free = len(self.strata) - self.strata.max() - 1
        if free < 2 * len(columns) + 2:
            raise ValueError(
                f"The covariates take {len(columns):,} coefficients, which is too many for "
                f"{len(self.strata):,} samples{self.in_strata}. Use fewer covariates or categories."
            )
        for place, (name, values) in enumerate(columns):
            if self._left_of(values, []).std() < _NOTHING:
                raise ValueError(
                    f"The covariate {quoted(name)} is constant within each stratum or subject, so "
                    "the test allows for it already. Leave it out."
                )
            if (left := self._left_of(values, basis)).std() < _NOTHING:
                raise ValueError(
                    f"The covariate {quoted(name)} is collinear with (follows from) "
                    f"{listed([other for other, _ in columns[:place]], repr)}. Leave one out."
                )
            basis.append(left / np.sqrt((left * left).sum()))
        if self._left_of(self.is_control.astype(float), basis).std() < _NOTHING:
            raise ValueError(
                "The covariates are collinear with the groups: they tell which samples are "
                "controls, so nothing is left to test. Leave out the one that does."
            )
        # Ranks bend an effect that was straight, so the numbers are also ranked as X is.
        ranked = self.options.transform in ("rank", "normal")
        for values in self._numbers_as(self.options.transform) if ranked else ():
            left = self._left_of(values, basis)
            if left.std() > _NOTHING and free >= 2 * len(basis) + 4:
                basis.append(left / np.sqrt((left * left).sum()))
        return np.column_stack(basis)

    def _numbers_as(self, transform: Transform | None) -> list[Floats]:
        """Give the covariates that have over two values, prepared as a variable would be."""
        columns = as_numbers(self.options.covariates or ())
        if not (numbers := [values for _, values in columns if len(np.unique(values)) > 2]):
            return []
        alike = Controls(replace(self.options, standardize=None, transform=transform))
        scores = alike.scores(Matrix(self.by_sample(np.column_stack(numbers))))
        return list(self.by_sample(scores).T)

    @cached_property
    def odds(self) -> CaseOdds:
        """Fit the log-odds to the covariates and, with a firmer prior, to curves and products.

        Each number's normal scores are fitted too, since one wild value flattens its own slope.
        """
        columns = [standardized(v[None])[0] for _, v in as_numbers(self.options.covariates or ())]
        scores = self._numbers_as("normal")
        tamed = scores + [values for values in columns if len(np.unique(values)) == 2]
        products = [values * values for values in scores]
        if len(tamed) <= _MOST_TO_MULTIPLY:
            products += [first * second for first, second in combinations(tamed, 2)]
        terms = [*columns, *scores, *(_FIRMER * values for values in products)]
        return CaseOdds.fitted(~self.is_control, self.strata, np.column_stack(terms))

    @cached_property
    def _one_class_levels(self) -> dict[str, Mask]:
        """Give the samples of each category that has only cases, or only controls."""
        categories = {
            f"{name}={level}": np.array(values) == level
            for name, values in self.options.covariates or ()
            if isinstance(values[0], str)
            for level in dict.fromkeys(values)
        }
        return {name: own for name, own in categories.items() if len({*self.is_control[own]}) == 1}

    @property
    def is_compared(self) -> Mask:
        compared = super().is_compared & ~np.any([*self._one_class_levels.values()], axis=0)
        # Where the categories leave no pair to compare, the fitted odds are all there is.
        return compared if len({*self.is_control[compared]}) == 2 else super().is_compared

    def with_shift_restored(self, scores: Floats, members: Mask, variables: Integers) -> Floats:
        """Add back the part of a block's shift that the fit, which ignores the groups, removed."""
        own = self._in_strata(members[:, None].astype(float))[:, 0]
        fitted = self.basis @ (self.basis.T @ own)
        left, restored = own - fitted, scores.copy()
        shifts = left @ np.nan_to_num(scores[:, variables]) / max(float(left @ left), _NOTHING)
        shifted = scores[:, variables] + np.outer(fitted, shifts)
        restored[:, variables] = standardized(shifted, Partition("columns"))
        return restored

    def scores(self, matrix: Matrix) -> Floats:
        values = super().scores(matrix)
        table = self.by_sample(values)
        for part in pieces((table.shape[1], self.basis.size)):
            left = self.residuals(table[:, part])
            explained = np.nansum(left * left, axis=0) < _NOTHING**2 * len(left)
            table[:, part] = standardized(left * ~explained, Partition("columns"))
        return values

    def residuals(self, table: Floats) -> Floats:
        """Fit each variable on the samples that it has. They are centred in the strata already."""
        left = table - self.basis @ (self.basis.T @ table)
        if (gaps := np.isnan(table).any(axis=0)).any():
            own = table[:, gaps]
            design = np.stack([self._in_strata(c[:, None] + 0 * own) for c in self.basis.T]).T
            design, filled = np.nan_to_num(design), np.nan_to_num(own).T[:, :, None]
            left[:, gaps] = own - (design @ (np.linalg.pinv(design, _NOTHING) @ filled))[..., 0].T
        return left

    def design_caveats(self, *, of_a_block: bool = False) -> list[str]:
        caveats = super().design_caveats(of_a_block=of_a_block)
        replaced, otherwise = self.odds.cases_replaced, self.groups.cases_replaced
        if replaced <= _NEARLY_DECIDED * otherwise:
            caveats.append(
                "The covariates nearly decide which samples are cases: a null matrix exchanges "
                f"only about {replaced:.1f} of them for controls, against {otherwise:.1f} with no "
                "covariates. So the test has little power, and its p-value leans on the fitted "
                "odds. It needs cases and controls that are more alike in the covariates."
            )
        if levels := self._one_class_levels:
            caveats.append(
                f"There are only cases, or only controls, with {listed(list(levels), repr)}. Those "
                "samples are compared with nothing, and a block there cannot be found. Join such "
                "a category to another, or leave its samples out of X."
            )
        return caveats

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        pool = np.ascontiguousarray(self.by_sample(scanned.grid.cells))
        return self.odds.tables() | {"pool": pool}

    def order_tables(self) -> Arrays:
        # Making the basis refuses covariates that leave nothing to test.
        return super().order_tables() | {"basis": self.basis} | self.odds.tables()

    def orders(self, xp: Any, tables: Arrays, numbers: Array, key: Key, pilot: int = 0) -> Array:
        chosen = draw_cases(xp, tables, sum(self.groups.cases), numbers, key)
        return self._with_cases_placed(xp, tables, chosen)

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        chosen = draw_cases(xp, tables, sum(self.groups.cases), numbers, key)
        return self.by_sample(tables["pool"][chosen])
