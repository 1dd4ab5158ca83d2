"""A matrix made ready for the search: the problem that backends get, and its identity."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan.engine.array_code import tallying
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.nulls.base import ScannedValues
from gpu_scan.nulls.rotations import line_orders
from gpu_scan.running.checkpoint import digest
from gpu_scan.search import fast
from gpu_scan.search.problem import SearchProblem


@dataclass(frozen=True, eq=False)
class Prepared:
    matrix: Matrix
    scanned: ScannedValues
    settings: Settings

    def problem(self, *, with_null: bool = True) -> SearchProblem:
        null, key, plan = self.settings.null, self.settings.key, self.settings.plan
        shared: dict[str, Any] = {"plan": plan, "key": key, "signs": null.options.signs}
        shared["array_code"] = (tallying, *self.settings.statistic.array_code)
        shared["for_the_statistic"] = self.settings.statistic.arrays(self.scanned.grid.cells)
        shared["in_bytes"] = all(view.grid.in_bytes for view in self.scanned.views)
        if with_null and plan.is_fast and (rotations := null.rotations(self.matrix, self.scanned)):
            orders = line_orders(null.partition, plan.shape, key)
            cells = self.scanned.grid.cells.take(orders[0], axis=0).take(orders[1], axis=1)
            tables = rotations.tables(null.partition, cells, key)
            return SearchProblem(
                cells=cells, null=rotations, tables=tables, line_orders=orders, **shared
            )
        (cells, tables), *further = (
            (null.searched(v.grid.cells), null.tables(self.matrix, v, key) if with_null else {})
            for v in self.scanned.views
        )
        shared |= {"null": null if with_null else None, "further_views": tuple(further)}
        shared["shares_starts"] = null.shares_starts
        return SearchProblem(cells=cells, tables=tables, **shared)

    def identity(self) -> dict[str, Any]:
        """Give what the checkpoint of a test of this matrix must share with it."""
        values, options = self.scanned.values, self.settings.options
        # The tally depends only on the integers and the gaps, and the range gives the units.
        # Single precision hides the last-bit differences between two machines' logarithms.
        fractions, exponents = np.frexp([np.nanmin(values), np.nanmax(values)])
        units = fractions.astype(np.float32), exponents.astype(np.int64)
        data = digest(*(view.grid.cells for view in self.scanned.views), np.isnan(values), *units)
        more = {name: getattr(options, name) for name in ("correction", "nan_policy", "stop_after")}
        return self.settings.identity("detect", **more, data=data)


def prepare(matrix: Matrix, settings: Settings) -> Prepared:
    scanned = settings.null.prepare(matrix, settings.key)
    if settings.plan.is_fast and math.prod(settings.plan.shape) >= fast.FEWEST_CELLS_FOR_BYTES:
        scanned = settings.null.rounded_to_bytes(scanned)
    return Prepared(matrix, scanned, settings)
