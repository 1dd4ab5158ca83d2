"""Covariates by the scheme of Freedman and Lane (1983), for a checkpoint that began with it.

A null matrix shuffles the samples' residuals and fits them again. That does not keep a spread that
depends on the covariates, so no new test uses it.
"""

from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays
from gpu_scan.inputs.arrays.device_arrays import stable_order
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.values.grid import largest_cell
from gpu_scan.nulls.adjusted import AdjustedControls
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.shuffle import shuffled_slots
from gpu_scan.search.philox import Key

_STEPS = 2.0**16
"""The basis is rounded to 1 / this, so its products with cells are exact on every device."""


class FreedmanLane(AdjustedControls):
    kernel = "residuals"
    marks = ()

    @property
    def description(self) -> str:
        return f"shuffles of the samples' residuals{self.in_strata}"

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        return Controls.design_caveats(self, of_a_block=True)

    def rounded_to_bytes(self, scanned: ScannedValues) -> ScannedValues:
        """Do not round, since that would round each null matrix twice, and the data only once."""
        return scanned

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        tables = Controls.tables(self, matrix, scanned, key)
        return tables | {
            "basis": np.rint(self.basis * _STEPS)[tables["sample_of_slot"]],
            "squares": np.square(tables["pool"], dtype=np.float64).sum(axis=0),
        }

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        basis, cases, squares = tables["basis"], tables["slot_of_case"], tables["squares"]
        moved = tables["sample_of_slot"][shuffled_slots(xp, numbers, tables["group_start"], key)]
        # To move the basis in place of the residuals spares a copy of them for each matrix.
        weights = basis[stable_order(xp, moved, has_ties=False)].swapaxes(1, 2)
        coefficients = xp.rint(xp.matmul(weights, tables["pool"].astype(np.float64)) / _STEPS)
        left = tables["pool"][moved[:, cases]] - xp.matmul(basis[cases], coefficients) / _STEPS
        # Each variable gets back its variance, as the data's did after its own fit.
        unexplained = (squares - (coefficients * coefficients).sum(axis=1)).clip(1, None)
        left *= xp.sqrt(squares / unexplained)[:, None]
        largest = largest_cell(self.by_sample(tables["pool"]).shape)
        return self.by_sample(xp.rint(left).clip(-largest, largest).astype(np.int16))
