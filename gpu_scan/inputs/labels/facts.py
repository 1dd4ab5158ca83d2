"""What is known of the lines of one axis, by name: from X itself, and from a sample sheet."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from gpu_scan._console import listed
from gpu_scan.inputs.arrays.libraries import is_categorical
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.sheets import AlignedSheet
from gpu_scan.inputs.labels.vectors import Vector


@dataclass(frozen=True, eq=False)
class Facts:
    """A name is looked for in X's own columns, then in the sheet, then in X's annotations."""

    lines: AxisLabels
    set_aside: dict[str, Any] = field(default_factory=dict)
    sheet: AlignedSheet | None = None
    carried: dict[Any, Any] = field(default_factory=dict)

    @property
    def names(self) -> list[Any]:
        return list(self.set_aside | (self.sheet.columns if self.sheet else {}) | self.carried)

    def typed(self, name: str, asked: str) -> tuple[Vector, list[str]]:
        """Give what `named` does, with what is known of the values' type."""
        values, caveats = self.named(name, asked)
        if name not in self.set_aside and self.sheet and name in self.sheet.columns:
            return replace(self.sheet.columns[name], values=list(values)), caveats
        dtype = getattr((self.carried | self.set_aside)[name], "dtype", None)
        return Vector(list(values), name=name, categorical=is_categorical(dtype)), caveats

    def readable(self) -> dict[Any, Sequence[Any]]:
        """Give every fact that has one sure value for each line."""
        found = {}
        for name in self.names:
            with suppress(ValueError):
                found[name] = self.named(name, "")[0]
        return found

    def named(
        self, name: str, asked: str, meaning: Callable[[list[Any]], Any] = list
    ) -> tuple[Sequence[Any], list[str]]:
        """Give each line's value, with any caveats. `asked` is the argument, for an error."""
        if name in self.set_aside:
            return list(self.set_aside[name]), []
        if self.sheet and name in self.sheet.columns:
            return self.sheet.alignment.take(self.sheet.columns[name].values, name, meaning)
        if name in self.carried:
            return list(self.carried[name]), []
        raise ValueError(
            f"{asked} names no annotation of X's {self.lines.axis}. "
            + (f"There are {listed(self.names, repr)}. " if self.names else "")
            + f"Give one of those, a sample sheet in {self.lines.axis[:-1]}_annotations=, or the "
            "values themselves."
        )
