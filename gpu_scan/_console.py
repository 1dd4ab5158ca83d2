"""Text for a console that may not be able to show every character."""

import codecs
import math
import sys
from collections.abc import Callable, Sequence
from itertools import takewhile

_LABELS_SHOWN = 10
_LONGEST_LABEL = 60
_CONTEXT = 3
FALLBACK = "gpu_scan.fallback"
"""A codec error handler: × becomes x, and any other character is spelt out."""


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    text = error.object[error.start : error.end].replace("×", "x").replace("…", "...")
    return text.encode("ascii", "backslashreplace").decode(), error.end


codecs.register_error(FALLBACK, _spell_out)


def for_console(text: str) -> str:
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    return text.encode(encoding, FALLBACK).decode(encoding)


def printable(label: object) -> str:
    """The label as text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def shortened(labels: Sequence[object], width: int) -> list[str]:
    """Printable, and cut to about this width in the first way that keeps them distinct."""
    names = [printable(label) for label in labels]
    long = sorted({name for name in names if len(name) > width})
    alike = takewhile(lambda letters: len(set(letters)) == 1, zip(*long, strict=False))
    shared = max(0, len(list(alike)) - _CONTEXT)

    def in_the_middle(name: str, room: int) -> str:
        return name if len(name) <= room else f"{name[: room // 2]}…{name[-((room - 1) // 2) :]}"

    ways: list[Callable[[str], str]] = [
        lambda name: f"{name[: width - 1]}…",
        lambda name: in_the_middle(name, width),
        lambda name: f"…{in_the_middle(name[shared:], width - 1)}",
        lambda name: f"{in_the_middle(name, width - 5)} #{long.index(name) + 1}",
    ]
    for way in ways:
        short = {name: way(name) for name in long}
        if len(set(short.values())) == len(long):
            break
    return [short.get(name, name) for name in names]


def quoted(label: object) -> str:
    """One label, for a message."""
    return shortened([repr(label)], _LONGEST_LABEL)[0]


def listed(
    labels: Sequence[object], spell: Callable[[object], str] = str, width: int = _LONGEST_LABEL
) -> str:
    hidden = len(labels) - _LABELS_SHOWN
    shown = ", ".join(shortened(list(map(spell, labels[:_LABELS_SHOWN])), width))
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def a_shape(*lengths: int, grouped: bool = False) -> str:
    """Give "a 6 × 8" or "an 8 × 6", as they are read aloud."""
    first = f"{lengths[0]:,}".split(",")[0]
    article = "an" if first[0] == "8" or first in ("11", "18") else "a"
    return f"{article} {' × '.join(f'{n:,}' if grouped else str(n) for n in lengths)}"


def power_of_ten(log10: float) -> str:
    """Write 10 to this power, rounded up to two digits, however small it is."""
    exponent = math.floor(log10)
    tenths = math.ceil(10 ** (log10 - exponent + 1) - 1e-9)
    if exponent >= -4:
        return f"{tenths * 10.0 ** (exponent - 1):.2g}"
    return f"1e{exponent + 1}" if tenths == 100 else f"{tenths / 10:g}e{exponent}"
