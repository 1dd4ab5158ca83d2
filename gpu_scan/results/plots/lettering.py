"""Users' labels on an axis: as text, short but distinct, and in a font that has their letters."""

from collections.abc import Sequence
from itertools import groupby
from typing import Any

from gpu_scan._common import warn
from gpu_scan._console import shortened
from gpu_scan.results.plots.figures import LITERAL

_LONGEST_LABEL = 24
_LABELS_PER_INCH = 7


class Lettering:
    """Serves one figure, so that it can warn once for all its labels."""

    def __init__(self) -> None:
        self._spelt_out: set[str] = set()

    def name_lines(self, axis: Any, labels: Sequence[Any]) -> None:
        """Name evenly spaced lines, or each stretch of one repeated label at its middle."""
        across = axis.axis_name == "x"
        inches = axis.axes.get_window_extent().size[0 if across else 1] / axis.axes.figure.dpi
        most = max(2, int(_LABELS_PER_INCH * inches))
        gap, start, stretches = -(-len(labels) // most), 0, []
        for name, same in groupby(map(str, labels)):
            length = len(list(same))
            stretches.append((-length, start + (length - 1) / 2, name))
            start += length
        ticks: dict[float, str] = {}
        for _, place, name in sorted(stretches):
            if all(abs(place - taken) >= gap for taken in ticks):
                ticks[place] = name
        places = sorted(ticks)
        names, font = self.spelt([ticks[place] for place in places])
        axis.set_ticks(places, names, fontsize=7, rotation=90 * across, **font)

    def spelt(self, labels: Sequence[Any]) -> tuple[list[str], dict[str, Any]]:
        """The labels as they are drawn, and the properties of the text that draws them."""
        names = shortened(labels, _LONGEST_LABEL)
        families, missing = _fonts_for(set("".join(names)))
        self._spelt_out |= missing
        escapes = {ord(letter): ascii(letter)[1:-1] for letter in missing}
        return [name.translate(escapes) for name in names], {"fontfamily": families} | LITERAL

    def warn_of_missing_letters(self) -> None:
        if self._spelt_out:
            warn(
                f"No font that matplotlib knows has {len(self._spelt_out)} of the labels' letters, "
                f"such as {min(self._spelt_out)!r}, so the plot shows their codes. Install a font "
                "that has them, such as Noto Sans CJK, and clear matplotlib's cache."
            )


def _fonts_for(letters: set[str]) -> tuple[list[str], set[str]]:
    """The usual families and any others that are needed, and the letters that none has."""
    from matplotlib import rcParams
    from matplotlib.font_manager import FontProperties, findfont, fontManager, get_font

    def absent_from(family: str) -> set[str]:
        try:
            font = get_font(findfont(FontProperties(family=[family])))
        except (OSError, RuntimeError):
            return letters
        return {letter for letter in letters if not font.get_char_index(ord(letter))}

    families = list(rcParams["font.family"])
    for family in families:
        letters = absent_from(family)
    # A "last resort" font draws the same box for every letter of a script.
    upright = (font for font in fontManager.ttflist if font.style == "normal")
    others = {font.name for font in upright if font.weight == 400}
    for family in sorted(name for name in others if not name.startswith(("Last", "."))):
        if letters and (left := absent_from(family)) != letters:
            families, letters = [*families, family], left
    return families, letters
