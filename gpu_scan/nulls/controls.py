"""Cases against controls: a null matrix chooses again which samples are the cases.

All the samples are prepared together, with no regard to which are cases. So if cases and controls
are exchangeable within each stratum, the test is exact, whatever the correlation, ties or skew.
"""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, Integers, Mask, Shape
from gpu_scan.inputs.arrays.device_arrays import stable_order
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.transforms import centred, standardized, transformed
from gpu_scan.nulls.base import ScannedValues, Tracing
from gpu_scan.nulls.labellings import GroupSizes
from gpu_scan.nulls.samples import OfSamples, on_a_centred_grid
from gpu_scan.nulls.shuffle import shuffled_slots, slots
from gpu_scan.search.philox import Key

_SMALL_STRATA = 8
"""Below this mean size, ranks ignore the strata, or they would keep little but signs."""
_CELLS_AT_ONCE = 2**20
"""Ranking takes about 80 bytes a cell, so variables are prepared a few at a time."""


class Controls(OfSamples):
    exact = True
    kernel = "cases"
    is_a_permute = False
    title = "A test against controls"
    allows = OfSamples.allows | {"genes"}

    @classmethod
    def is_asked_for(cls, name: str, options: Options) -> bool:
        return bool(options.controls)

    @property
    def description(self) -> str:
        return f"choices of the cases{self.in_strata}"

    @cached_property
    def is_control(self) -> Mask:
        return np.array(self.options.controls)

    @cached_property
    def strata(self) -> Integers:
        return self.strata_of(len(self.is_control))

    @property
    def is_compared(self) -> Mask:
        """Mark the samples whose stratum holds both cases and controls."""
        return np.logical_and(self.groups.cases, self.groups.controls)[self.strata]

    def baseline_samples(self, members: Mask) -> Mask:
        return self.is_control

    def searched_lines(self, shape: Shape) -> tuple[Integers, Integers]:
        cases, (rows, columns) = np.flatnonzero(~self.is_control), super().searched_lines(shape)
        return (cases, columns) if self.samples == "rows" else (rows, cases)

    def _refuse_if_confounded(self) -> None:
        if self.labellings == 1:
            raise ValueError(
                "No stratum holds both cases and controls, so the two cannot be compared apart "
                "from the strata. Leave the strata out, or use coarser ones."
            )

    def prepare(self, matrix: Matrix, key: Key) -> ScannedValues:
        self._refuse_if_confounded()
        values = self.scores(matrix)
        plain = on_a_centred_grid(values)
        if self.options.decorrelate == "ranks":
            values = type(self)(replace(self.options, transform="normal")).scores(matrix)
        return self.with_second_view(plain, values)

    def scores(self, matrix: Matrix) -> Floats:
        """Give each variable a mean of 0 in each stratum, and a variance of 1."""
        options, partition = self.options, self.partition
        small = len(self.strata) < _SMALL_STRATA * (self.strata.max() + 1)
        ranked_in = Partition(self.within) if small else partition
        values = np.empty(matrix.shape)
        by_sample, given = self.by_sample(values), self.by_sample(matrix.values)
        # Those two look across variables, and cannot be done in pieces.
        whole = options.on_counts or options.standardize == self.samples
        step = given.shape[1] if whole else max(1, _CELLS_AT_ONCE // len(given))
        for first in range(0, given.shape[1], step):
            part = np.s_[:, first : first + step]
            piece = matrix if whole else replace(matrix, values=self.by_sample(given[part]))
            scores = transformed(piece, options, ranked_in)
            if partition.stratified and small:
                scores = centred(scores, partition)
            by_sample[part] = self.by_sample(standardized(scores, ranked_in))
        return values

    @cached_property
    def groups(self) -> GroupSizes:
        return GroupSizes.of(self.options)

    @property
    def labellings(self) -> int:
        return self.groups.labellings

    @property
    def is_matched(self) -> bool:
        """Whether each case has a stratum of its own, as in pairs."""
        return self.partition.stratified and max(self.groups.cases) == 1

    @property
    def is_a_small_study(self) -> bool:
        """Whether the block is outlined by the rules for few cases or few controls."""
        return self.options.transform == "identity"

    def with_shift_restored(self, scores: Floats, members: Mask, variables: Integers) -> Floats:
        """Give a block back any part of its shift that `scores` took for a covariate's effect."""
        return scores

    @property
    def least_pvalue(self) -> float:
        return self.groups.least_pvalue(len(self.options.signs))

    def caveats(self, matrix: Matrix, scanned: ScannedValues) -> list[str]:
        return self.design_caveats(of_a_block=True)

    def design_caveats(self, *, of_a_block: bool = False) -> list[str]:
        """Give those that hold for any statistic and, if asked, those on the power for a block."""
        return self.groups.caveats(self.options, self.in_strata, of_a_block)

    def residuals(self, table: Floats) -> Floats:
        """Remove any covariates' effects from a table that is centred in the strata."""
        return table

    def _slots(self) -> Arrays:
        """Order the samples by stratum. A place in that order is a slot."""
        order = slots(Partition("all", self.strata), np.ones((len(self.strata), 1), bool))
        return {"sample_of_slot": order["cell_of_slot"], "group_start": order["group_start"]}

    def tables(self, matrix: Matrix, scanned: ScannedValues, key: Key) -> Arrays:
        tables = self._slots()
        return tables | {
            "pool": np.ascontiguousarray(self.by_sample(scanned.grid.cells)),
            "slot_of_case": np.argsort(tables["sample_of_slot"])[~self.is_control],
        }

    def order_tables(self) -> Arrays:
        """Give the arrays for `orders`."""
        self._refuse_if_confounded()
        tables, by_group = self._slots(), np.lexsort((self.is_control, self.strata))
        tables["slot_of_sample"] = np.argsort(tables["sample_of_slot"])
        return tables | {"strata": self.strata, "place_by_group": np.argsort(by_group)}

    def orders(self, xp: Any, tables: Arrays, numbers: Array, key: Key, pilot: int = 0) -> Array:
        """Give, for each of these copies, the sample that it has in each of X's places."""
        moved = shuffled_slots(xp, numbers, tables["group_start"], key)[:, tables["slot_of_sample"]]
        return tables["sample_of_slot"][moved]

    def _with_cases_placed(self, xp: Any, tables: Arrays, chosen: Array) -> Array:
        """Give the orders that put these samples in the cases' places of their strata."""
        keys = xp.tile(2 * tables["strata"] + 1, (len(chosen), 1))
        keys[xp.arange(len(chosen))[:, None], chosen] -= 1
        return stable_order(xp, keys)[:, tables["place_by_group"]]

    def tracing(self, matrix: Matrix, key: Key) -> Tracing:
        places = np.arange(matrix.values.size).reshape(matrix.shape)
        return Tracing(self.order_tables() | {"own": self.by_sample(places)})

    def sources(
        self, xp: Any, drawn: list[Array], tables: Arrays, numbers: Array, key: Key
    ) -> Array:
        return self.by_sample(tables["own"][self.orders(xp, tables, numbers, key)])

    def draw(self, xp: Any, cells: Array, tables: Arrays, numbers: Array, key: Key) -> Array:
        sources = shuffled_slots(xp, numbers, tables["group_start"], key)[:, tables["slot_of_case"]]
        return self.by_sample(tables["pool"][tables["sample_of_slot"][sources]])
