"""How each null is drawn by kernels: what they read, the room that they need, and the launches."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar, cast

import numpy as np

from gpu_scan._common import Array, Arrays
from gpu_scan.backends.cuda.launches import Program, struct
from gpu_scan.backends.packed import WORD, packed_hub
from gpu_scan.inputs.values.grid import largest_cell
from gpu_scan.nulls.flips import by_sample_in, strata_in
from gpu_scan.nulls.margins import Margins
from gpu_scan.nulls.rotations import Rotations
from gpu_scan.nulls.samples import OfSamples
from gpu_scan.search.problem import SearchProblem

_LISTS = "head", "next", "partner"

Room = dict[str, tuple[int, Any]]
"""The length and type of each array that one matrix needs."""


@dataclass(frozen=True)
class Piece:
    """Some matrices of a batch in one view, on the device."""

    program: Program
    stack: Array
    streams: Array
    room: Arrays
    cells: Array
    tables: Arrays

    def lists(self) -> Array:
        starts = self.tables["group_start"]
        return struct(*(self.room[name] for name in _LISTS), starts, len(starts))

    def link_partners(self) -> None:
        self.room["head"][...] = -1
        self.program.in_threads("link_partners", self.room["head"].size, self.lists(), self.streams)

    def for_each_cell(self, name: str, *arguments: Any, samples_are_rows: bool = True) -> None:
        layout = struct(*self.stack.shape, int(samples_are_rows))
        self.program.in_threads(name, self.stack.size, self.stack, layout, *arguments)


class Draw(ABC):
    """It must give exactly what its null's `draw` does."""

    has_views: ClassVar[bool] = False
    """Whether one `choose` serves every view."""

    def __init__(self, problem: SearchProblem) -> None:
        self.problem, self.shape = problem, problem.plan.shape

    def tables(self, cells: Array, tables: Arrays) -> Arrays:
        """What the kernels read for one view, from the null's own tables. All are on the host."""
        return tables

    def room(self) -> Room:
        return {}

    def choose(self, piece: Piece) -> None:
        """Make the random choices, and leave them in the piece's room."""
        return

    @abstractmethod
    def fill(self, piece: Piece) -> None:
        """Write the stack."""

    def _room_for_lists(self) -> Room:
        return dict.fromkeys(_LISTS, (len(self.problem.tables["group_start"]), np.int32))


class _Shuffle(Draw):
    def room(self) -> Room:
        return self._room_for_lists()

    def choose(self, piece: Piece) -> None:
        piece.link_partners()

    def fill(self, piece: Piece) -> None:
        cell_of_slot, cells = piece.tables["cell_of_slot"], int(piece.cells.size)
        if len(cell_of_slot) < cells:
            piece.stack[...] = piece.cells
        arguments = struct(piece.cells, cell_of_slot, cells), piece.lists(), piece.streams
        piece.program.in_threads("deal", piece.room["head"].size, piece.stack, *arguments)


class _Sample(Draw):
    def fill(self, piece: Piece) -> None:
        values, cutoffs = piece.tables["levels"], piece.tables["cutoffs"]
        arguments = int(piece.cells.size), struct(values, cutoffs, len(values)), piece.streams
        piece.program.in_threads("sample", piece.stack.size, piece.stack, *arguments)


class _OfSamples(Draw):
    has_views = True

    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        self.null = cast(OfSamples, problem.null)
        self.in_rows = self.null.samples == "rows"
        self.samples, self.variables = self.null.by_sample(problem.cells).shape


class _Cases(_OfSamples):
    def tables(self, cells: Array, tables: Arrays) -> Arrays:
        slots = _in_ints(tables, "sample_of_slot", "group_start", "slot_of_case")
        return slots | {"pool": self.null.by_sample(tables["pool"])}

    def room(self) -> Room:
        return self._room_for_lists() | {"chosen": (self.samples, np.int32)}

    def choose(self, piece: Piece) -> None:
        piece.link_partners()
        chosen, tables = piece.room["chosen"], piece.tables
        cases = struct(tables["sample_of_slot"], tables["slot_of_case"], self.samples)
        piece.program.in_threads(
            "choose_cases", chosen.size, chosen, cases, piece.lists(), piece.streams
        )

    def fill(self, piece: Piece) -> None:
        pool = piece.tables["pool"], len(piece.tables["group_start"])
        piece.for_each_cell(
            "gather_cases", piece.room["chosen"], *pool, samples_are_rows=self.in_rows
        )


class _Flips(_OfSamples):
    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        self.strata = sum(len(samples) for samples, _ in strata_in(problem.tables))

    def tables(self, cells: Array, tables: Arrays) -> Arrays:
        classes, lines = strata_in(tables), self.null.by_sample(cells)
        present, stratum_of = by_sample_in(tables, lines.shape)
        sizes = [len(stratum) for samples, _ in classes for stratum in samples]
        places = {
            "members": np.concatenate([samples.ravel() for samples, _ in classes]),
            "starts": np.cumsum([0, *sizes]),
            "counts": np.concatenate([kept.sum(axis=1) for _, kept in classes]).clip(1),
            "stratum_of": stratum_of,
        }
        as_the_cells = self.null.by_sample(present).astype(np.int16)
        return _in_ints(places, *places) | {"lines": lines, "present": as_the_cells}

    def room(self) -> Room:
        return {
            "signs": (self.samples, np.int16),
            "means": (self.strata * self.variables, np.int16),
        }

    def _flips(self, room: Arrays) -> Array:
        return struct(room["signs"], room["means"], self.samples, self.strata, self.variables)

    def choose(self, piece: Piece) -> None:
        flips = self._flips(piece.room)
        piece.program.in_threads("choose_signs", piece.room["signs"].size, flips, piece.streams)

    def fill(self, piece: Piece) -> None:
        flips, tables = self._flips(piece.room), piece.tables
        strata = struct(*(tables[name] for name in ("members", "starts", "lines", "counts")))
        piece.program.in_threads(
            "flipped_means", piece.room["means"].size, flips, strata, len(piece.stack)
        )
        sources = piece.cells, tables["present"], tables["stratum_of"]
        piece.for_each_cell("flip", flips, *sources, samples_are_rows=self.in_rows)


class _Curveball(Draw):
    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        self.null, self.words = cast(Margins, problem.null), -(-self.shape[1] // WORD)

    def tables(self, cells: Array, tables: Arrays) -> Arrays:
        ones, present = packed_hub(tables["hub"], np.uint32)
        return _in_ints(tables, "row_of_slot", "group_start", "pair_slots", "place_of_column") | {
            "bounds": self.null.column_bounds(self.shape[1]).astype(np.int32),
            "ones": ones,
            "present": present,
            "cells_at_0": tables["cells_at_0"],
        }

    def room(self) -> Room:
        return self._room_for_lists() | {"states": (self.shape[0] * self.words, np.uint32)}

    def choose(self, piece: Piece) -> None:
        tables, firsts = piece.tables, piece.tables["pair_slots"]
        piece.program.in_blocks(
            *("walk", len(piece.stack), struct(piece.room["states"], self.words)),
            struct(tables["ones"], tables["present"], tables["bounds"], len(tables["bounds"]) - 1),
            struct(tables["row_of_slot"], firsts, len(firsts), self.null.rounds),
            *(piece.lists(), piece.streams),
        )

    def fill(self, piece: Piece) -> None:
        states, tables = struct(piece.room["states"], self.words), piece.tables
        levels = tables["cells_at_0"], largest_cell(self.shape)
        piece.for_each_cell("unpack", states, tables["place_of_column"], *levels)


class _Rotations(Draw):
    def __init__(self, problem: SearchProblem) -> None:
        super().__init__(problem)
        self.axes = cast(Rotations, problem.null).axes
        self.parts = [(len(problem.tables[f"bounds {a}"]) - 1) * (a in self.axes) for a in (0, 1)]

    def tables(self, cells: Array, tables: Arrays) -> Arrays:
        own = _in_ints(tables, "bounds 0", "bounds 1")
        for axis in 0, 1:
            spans = np.diff(tables[f"bounds {axis}"])
            own[f"part_of {axis}"] = np.repeat(np.arange(len(spans), dtype=np.int32), spans)
        return own | {"hub": (tables["hub"] if self.axes[0] else tables["hub"].T).astype(np.int16)}

    def room(self) -> Room:
        return {f"offsets {a}": (self.shape[a] * self.parts[a], np.int32) for a in (0, 1)}

    def _turns(self, piece: Piece, axis: int) -> Array:
        cuts = piece.tables[f"bounds {axis}"], piece.tables[f"part_of {axis}"]
        return struct(piece.room[f"offsets {axis}"], *cuts, self.shape[axis], self.parts[axis])

    def choose(self, piece: Piece) -> None:
        for axis in self.axes:
            count, turns = piece.room[f"offsets {axis}"].size, self._turns(piece, axis)
            piece.program.in_threads("choose_offsets", count, turns, axis, piece.streams)

    def fill(self, piece: Piece) -> None:
        turns = self._turns(piece, 0), self._turns(piece, 1)
        tiles = len(piece.stack) * math.prod(-(-length // WORD) for length in self.shape)
        layout = struct(*piece.stack.shape, 1)
        piece.program.in_blocks("rotate", tiles, piece.stack, layout, piece.tables["hub"], *turns)


_BY_KERNEL: dict[str | None, type[Draw]] = {
    "shuffle": _Shuffle,
    "sample": _Sample,
    "cases": _Cases,
    "flips": _Flips,
    "curveball": _Curveball,
    "rotations": _Rotations,
}


def draw_for(problem: SearchProblem) -> Draw | None:
    """None if the null's own array code must draw."""
    kind = _BY_KERNEL.get(problem.null.kernel) if problem.null else None
    return kind(problem) if kind and (kind.has_views or not problem.further_views) else None


def _in_ints(tables: Arrays, *names: str) -> Arrays:
    return {name: tables[name].astype(np.int32) for name in names}
