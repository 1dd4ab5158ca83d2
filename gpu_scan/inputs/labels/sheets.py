"""A sample sheet: a table with an entry for each line, and IDs in its index or in a column."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from gpu_scan._common import warn
from gpu_scan._console import listed
from gpu_scan.inputs.arrays.libraries import is_categorical, is_instance, to_pandas
from gpu_scan.inputs.labels.alignment import Alignment, AxisLabels, Holder, Ids, align
from gpu_scan.inputs.labels.vectors import Vector, as_vector


@dataclass(frozen=True, eq=False)
class Sheet:
    columns: list[Vector]
    index: Ids | None = None
    """A file has none."""
    holder: Holder = "sheet"

    def aligned(self, subject: str, lines: AxisLabels, *, whole: bool = True) -> "AlignedSheet":
        """Match the entries to the lines. Unless it must be `whole`, some lines may have none."""
        own_index = self.index is not None and not self.index.may_be_row_numbers
        in_columns = {
            Ids(column.values, column.name, False, place == 0 and not own_index): column
            for place, column in enumerate(self.columns)
        }
        candidates = [self.index] if self.index else []
        # Were a lone column the IDs, the sheet would say nothing.
        candidates += in_columns if len(in_columns) > 1 or not self.index else ()
        alignment = align(subject, self.holder, candidates, lines, whole=whole)
        facts = {c.name: c for ids, c in in_columns.items() if ids not in alignment.id_columns}
        return AlignedSheet(facts, alignment)


@dataclass(frozen=True, eq=False)
class AlignedSheet:
    columns: dict[Any, Vector]
    """All but the IDs, in the sheet's own order. A column's faults count only if it is used."""
    alignment: Alignment

    def annotations(self) -> tuple[dict[Any, Vector], list[str]]:
        """Give every column that has one value for each line, with any caveats."""
        found, caveats, mixed = {}, [], []
        for name, column in self.columns.items():
            if self.alignment.conflict_in(column.values) is None:
                values, doubts = self.alignment.take(column.values)
                found[name] = Vector(values, categorical=column.categorical)
                caveats += doubts
            elif len(set(map(repr, column.values))) < len(column.values):
                mixed.append(name)
        if mixed:
            warn(
                f"In {self.alignment.subject}, the lines of one sample differ in "
                f"{listed(mixed, repr)}, so no block is compared with that."
            )
        return found, list(dict.fromkeys(caveats))


def as_sheet(given: Any) -> Sheet | None:
    """Convert a table of any library, or a dict of columns. Anything else gives None."""
    if isinstance(given, Sheet):
        return given
    if isinstance(given, Mapping) and given and all(map(as_vector, given.values())):
        import pandas as pd

        given = pd.DataFrame(given)
    if not is_instance(frame := to_pandas(given), "pandas", "DataFrame"):
        return None
    columns = [
        Vector(column.tolist(), name=name, categorical=is_categorical(column.dtype))
        for name, column in frame.items()
    ]
    return Sheet(columns, Ids(frame.index.tolist(), frame.index.name))
