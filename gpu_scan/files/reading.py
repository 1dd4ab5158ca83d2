"""What the caller says about a file, and what was made of it."""

from dataclasses import dataclass, field
from typing import Any

Row = tuple[int, list[str]]
"""A line number, and the line's cells."""


class ReadError(ValueError):
    """The file is not a matrix, or could be more than one."""


@dataclass(frozen=True)
class Reading:
    """The options of `read_matrix`. None leaves a matter to the reader."""

    sep: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    header: bool | None = None
    row_labels: bool | str | None = None
    skip_rows: int | None = None
    drop_columns: tuple[str, ...] = ()
    sheet: str | int | None = None
    notes: list[str] = field(default_factory=list)
    """What was found, in words, for the user to check."""

    def refuse_all_but(self, form: str, *usable: str) -> None:
        """An option that would be silently ignored is an error."""
        self.notes.append(form)
        for name, value in vars(self).items():
            if name not in (*usable, "notes") and value is not None and value != ():
                raise ReadError(f"{option(name)} has no meaning for {form}. Leave it out.")


def option(name: str, value: Any = ...) -> str:
    """An option as both a keyword and a flag, since the message may reach either kind of user."""
    flag = name.replace("_", "-")
    if isinstance(value, bool):
        return f"{name}={value} (--{'' if value else 'no-'}{flag})"
    return f"{name}= (--{flag})" if value is ... else f"{name}={value!r} (--{flag} {value})"
