"""Labels of several levels, as pandas writes a MultiIndex."""

import re
from collections.abc import Sequence

from gpu_scan.files.text.numbers import is_text

DESIGN_NAME = re.compile(
    r"(?i)(rep(licate)?|batch|group|condition|treatment|dose|conc(entration)?|run|plate|lane|visit"
    r"|time(point)?|hour|day|week|month|year|cohort|class|cluster|sex)"
    r"([ _.]?\(.*\)|[ _.](h|min|no|nr))?"
)


def filled_down(cells: Sequence[str]) -> list[str]:
    """A spreadsheet merges repeated labels, which leaves all but the first blank."""
    filled: list[str] = []
    for cell in cells:
        filled.append(cell or "".join(filled[-1:]))
    return filled


def completes(upper: Sequence[object], cells: Sequence[str], name: str) -> bool:
    """Whether these cells are a further level of labels that repeat."""
    if not all(cells) or not len(set(upper)) < len(set(zip(upper, cells, strict=True))):
        return False
    if len(set(upper)) == 1 and not name:
        return False
    codes = DESIGN_NAME.fullmatch(name) and 2 * len(set(cells)) <= len(cells)
    if sum(map(is_text, cells)) > len(cells) / 2 or not name or codes:
        return True
    cycle = cycle_of(upper, cells)
    # Two labels over three numbered lines each: fewer could be counts by chance.
    is_numbered = cycle in ([str(i + start) for i in range(len(cycle))] for start in (0, 1))
    return len(cells) >= 6 and bool(cycle) and is_numbered


def cycle_of(upper: Sequence[object], cells: Sequence[str]) -> list[str]:
    """The distinct cells that stand under each label, if they are the same under every one."""
    groups: dict[object, list[str]] = {}
    for label, cell in zip(upper, cells, strict=True):
        groups.setdefault(label, []).append(cell)
    first, *others = groups.values()
    recurs = others == [first] * max(1, len(others))
    return first if recurs and len(set(first)) == len(first) > 1 else []
