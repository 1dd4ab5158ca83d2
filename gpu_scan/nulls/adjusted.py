"""Cases against controls, with covariates, by the scheme of Freedman and Lane (1983).

Each variable is fitted to the covariates, with no regard to which samples are cases, and its
residuals are scanned. A null matrix shuffles the samples' residuals and fits them again, so that
it loses to the covariates what the data did. Residuals are only nearly exchangeable, so the test
is approximate.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, pieces
from gpu_scan._console import listed, quoted
from gpu_scan.inputs.covariates import as_numbers
from gpu_scan.inputs.grid import largest_cell
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.transforms import centred, standardized
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.shuffle import shuffled_slots
from gpu_scan.search.philox import Key

_STEPS = 2.0**16
"""The basis is rounded to these. Its products with cells are then exact on every device."""
_NOTHING = 1e-6
"""Of a standard deviation. A smaller residual is rounding."""


class AdjustedControls(Controls):
    exact = False
    kernel = "residuals"

    @classmethod
    def is_asked_for(cls, name: str, options: Options) -> bool:
        return bool(options.covariates)

    @property
    def description(self) -> str:
        return f"shuffles of the samples' residuals{self.in_strata}"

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
        for values in self._ranked([values for _, values in columns]):
            left = self._left_of(values, basis)
            if left.std() > _NOTHING and free >= 2 * len(basis) + 4:
                basis.append(left / np.sqrt((left * left).sum()))
        return np.column_stack(basis)

    def _ranked(self, columns: list[Floats]) -> list[Floats]:
        """Rank the numbers as X is ranked, since ranks bend an effect that was straight."""
        numbers = [values for values in columns if len(np.unique(values)) > 2]
        if self.options.transform not in ("rank", "normal") or not numbers:
            return []
        alike = Controls(replace(self.options, standardize=None))
        scores = alike.scores(Matrix(self.by_sample(np.column_stack(numbers))))
        return list(self.by_sample(scores).T)

    def scores(self, matrix: Matrix) -> Floats:
        values = super().scores(matrix)
        table = self.by_sample(values)
        for part in pieces((table.shape[1], self.basis.size)):
            left = self._residuals(table[:, part])
            explained = np.nansum(left * left, axis=0) < _NOTHING**2 * len(left)
            table[:, part] = standardized(left * ~explained, Partition("columns"))
        return values

    def _residuals(self, table: Floats) -> Floats:
        """Fit each variable on the samples that it has. They are centred in the strata already."""
        left = table - self.basis @ (self.basis.T @ table)
        if (gaps := np.isnan(table).any(axis=0)).any():
            own = table[:, gaps]
            design = np.stack([self._in_strata(c[:, None] + 0 * own) for c in self.basis.T]).T
            design, filled = np.nan_to_num(design), np.nan_to_num(own).T[:, :, None]
            left[:, gaps] = own - (design @ (np.linalg.pinv(design, _NOTHING) @ filled))[..., 0].T
        return left

    def in_bytes(self, scanned: ScannedValues) -> ScannedValues:
        """Bytes would round each null matrix twice, and the data only once."""
        return scanned

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        tables = super().tables(matrix, scanned, key)
        return tables | {
            "basis": np.rint(self.basis * _STEPS)[tables["sample_of_slot"]],
            "squares": np.square(tables["pool"], dtype=np.float64).sum(axis=0),
        }

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        basis, cases, squares = tables["basis"], tables["slot_of_case"], tables["squares"]
        moved = tables["sample_of_slot"][shuffled_slots(xp, numbers, tables["group_start"], key)]
        # To move the basis in place of the residuals spares a copy of them for each matrix.
        weights = basis[moved.argsort(axis=1)].swapaxes(1, 2)
        coefficients = xp.rint(xp.matmul(weights, tables["pool"].astype(np.float64)) / _STEPS)
        left = tables["pool"][moved[:, cases]] - xp.matmul(basis[cases], coefficients) / _STEPS
        # Each variable gets back its variance, as the data's did after its own fit.
        unexplained = (squares - (coefficients * coefficients).sum(axis=1)).clip(1, None)
        left *= xp.sqrt(squares / unexplained)[:, None]
        largest = largest_cell(self.by_sample(tables["pool"]).shape)
        return self.by_sample(xp.rint(left).clip(-largest, largest).astype(np.int16))
