"""Text for a console that may not be able to show every character."""

import codecs
import sys
from collections.abc import Callable, Sequence

_LABELS_SHOWN = 10
FALLBACK = "gpu_scan.fallback"
"""A codec error handler: × becomes x, and any other character is spelt out."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("×", "x")
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(FALLBACK, _spell_out)


def for_console(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, FALLBACK).decode(encoding)


def printable(label: object) -> str:
    """The label as text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def listed(labels: Sequence[object], spell: Callable[[object], str] = printable) -> str:
    hidden = len(labels) - _LABELS_SHOWN
    shown = ", ".join(map(spell, labels[:_LABELS_SHOWN]))
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown
