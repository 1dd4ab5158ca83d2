"""What the caller says about a file, and what was made of it."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from typing import Any

Row = tuple[int, list[str]]
"""A line number, and the line's cells."""

Selector = str | int
"""A name, a glob, or a position from 0."""


class ReadError(ValueError):
    """The file is not a matrix, or could be more than one."""


@dataclass
class Report:
    """What was found besides the numbers and their labels. The dictionaries are by axis."""

    notes: list[str] = field(default_factory=list)
    """In words, for the user to check."""
    annotations: dict[str, dict[str, list[Any]]] = field(
        default_factory=lambda: {"rows": {}, "columns": {}}
    )
    """For "rows", each annotation has a value for every row."""
    level_names: dict[str, list[Any]] = field(default_factory=dict)
    """Where labels are tuples."""
    doubted_lines: dict[str, str] = field(default_factory=dict)
    """By name, the warnings that a result from this table keeps as caveats."""
    block_columns: list[str] = field(default_factory=list)
    """The annotations that mark blocks found earlier."""


@dataclass(frozen=True, kw_only=True)
class Reading:
    """The options of `read_matrix`. None leaves a matter to the reader."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    header_rows: int | None = None
    row_labels: bool | str | None = None
    skip_rows: int | None = None
    columns: tuple[Selector, ...] = ()
    drop_columns: tuple[Selector, ...] = ()
    drop_rows: tuple[Selector, ...] = ()
    keep: tuple[str, ...] = ()
    pivot: tuple[Selector, ...] = ()
    fill: float | None = None
    sum_repeats: bool = False
    sheet: str | int | None = None
    layer: str | None = None
    table: int | None = None
    pad_rows: bool = False
    feature_type: str | None = None
    missing: tuple[str, ...] = field(default=(), compare=False)
    """It has a meaning for every format."""
    strata: tuple[str, ...] = field(default=(), compare=False)
    """Names of lines that are annotations, if the table has them."""
    use: str = field(default="plain", compare=False)
    """What the matrix is read for, so that a refusal states the right limit on its size."""
    report: Report = field(default_factory=Report, compare=False)

    @property
    def notes(self) -> list[str]:
        return self.report.notes

    def refuse_all_but(self, form: str, *usable: str) -> None:
        """An option that would be silently ignored is an error."""
        self.notes.append(form)
        for given in fields(self):
            is_given = getattr(self, given.name) != given.default
            if given.compare and is_given and given.name not in usable:
                raise ReadError(f"{option(given.name)} has no meaning for {form}. Leave it out.")

    def choose(
        self, names: Sequence[str], filled: Sequence[str], noun: str, by: str = "sheet"
    ) -> str:
        """The one asked for, by name or position, or else the only one with content."""
        wanted = getattr(self, by)
        if wanted is None and len(filled) == 1:
            name = filled[0]
        elif wanted in names:
            name = str(wanted)
        elif str(wanted).isdecimal() and int(str(wanted)) < len(names):
            name = names[int(str(wanted))]
        elif wanted is None and not filled:
            cure = f" To read one of {list(names)} anyway, name it in {option(by)}."
            raise ReadError(f"It has no {noun} that holds a matrix.{cure if names else ''}")
        else:
            fault = f"more than one {noun}" if wanted is None else f"no {noun} {wanted!r}"
            raise ReadError(f"It has {fault}. Choose from {list(filled)} with {option(by)}.")
        self.notes.append(f"{noun} {name!r}")
        return name


_LONG_OPTIONS = ("pivot", "fill", "sum_repeats")
SPLIT_OPTIONS = ("row_labels", "columns", "drop_columns", "drop_rows", "keep", *_LONG_OPTIONS)
"""For any table."""
_ROW_OPTIONS = ("header", "header_rows", "skip_rows", "table", "pad_rows")
CELL_OPTIONS = ("decimal", *_ROW_OPTIONS, *SPLIT_OPTIONS)
"""For a table whose cells are text."""


def option(name: str, value: Any = ...) -> str:
    """An option as both a keyword and a flag, since the message may reach either kind of user."""
    by_name = name == "row_labels" and isinstance(value, str)
    flag = "--label-column" if by_name else f"--{name.replace('_', '-')}"
    if value is ...:
        return f"{name}= ({flag})"
    if isinstance(value, bool):
        return f"{name}={value} ({flag if value else '--no' + flag[1:]})"
    words = list(map(str, value)) if isinstance(value, list | tuple) else [str(value)]
    if not any("," in word for word in words):
        words = [",".join(words)]
    flags = (f"{flag}{'=' if word.startswith('-') else ' '}{_for_a_shell(word)}" for word in words)
    return f"{name}={value!r} ({' '.join(flags)})"


def _for_a_shell(word: str) -> str:
    """Quote a word that needs it, or whose end would be lost in the sentence around it."""
    quoted = shlex.quote(word)
    blends_in = word[1:] and ("." in word or word[-1] in ",:")
    return f"'{word}'" if quoted == word and blends_in else quoted
