"""Signs that a table's first rows and columns are labels, of one level or several, and not data."""

import re
from collections.abc import Sequence

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files.read_options import ReadError, option
from gpu_scan.files.text.numbers import is_missing, is_number, is_text

_ID_NAME = re.compile(
    r"(?i:(.*[\W_])?(ids?|id_ref|idx|index|(row)?names?|rows?|labels?|entrez.*|unnamed: 0|#)"
    r"|(gene|probe|sample|feature|subject|patient|row|cell|otu)s?(ids?|set)?|taxids?)|.*[a-z]I[Dd]"
)
_DIGITS = re.compile(r"\d+")
_WORD = re.compile(r"[A-Z]{2,}s?(?![a-z])|[^\W\d_][^\W\d_A-Z]*|\d+")
_LONG_ENOUGH = 7
"""Seven numbers fall in strict order by chance once in 2,520 times."""
_MANY_REPEATS = 8
"""Where other lines repeat values this often, one has no repeat once in some 3,000 times."""
DESIGN_NAME = re.compile(
    r"(?i)(rep(licate)?|batch|group|condition|treatment|dose|conc(entration)?|run|plate|lane|visit"
    r"|time(point)?|hour|day|week|month|year|cohort|class|cluster|sex)"
    r"([ _.]?\(.*\)|[ _.](h|min|no|nr))?"
)


def is_id_name(name: str) -> bool:
    return _ID_NAME.fullmatch(name) is not None


def are_years(line: Floats) -> bool:
    steps = np.diff(line)
    in_order = len(line) > 1 and ((steps > 0).all() or (steps < 0).all())
    # From the oldest records to the longest forecasts.
    return bool(in_order and np.isin(line, np.arange(1800, 2101)).all())


def looks_like_labels(line: Floats, others: Floats, named: bool = False) -> bool | None:
    """Judge a line of numbers against the lines beside it. None means that it could be either."""
    # Any two numbers are in order.
    if len(line) < 3 or not len(others) or not np.isfinite(line).all():
        return False
    steps = np.diff(line)
    known = others[np.isfinite(others)]
    whole = bool((line == np.rint(line)).all())
    # Measurements are whole now and then, but not most of them.
    unlike = whole and len(known) > 0 and np.mean(known == np.rint(known)) < 0.5
    ordered = (steps > 0).all() or (steps < 0).all()
    next_steps = np.diff(others[0])
    ordered_alone = ordered and not ((next_steps > 0).all() or (next_steps < 0).all())
    long = len(line) >= _LONG_ENOUGH
    counting = whole and line[0] in (0, 1) and (steps == 1).all()
    if counting and (unlike or (long and ordered_alone)):
        return True
    repeats = _repeats(line)
    # With no name to go by, only their size tells IDs from counts.
    towering = whole and not named and np.median(line) > 3 * np.abs(known).max(initial=0) > 0
    doubts = (
        repeats < len(line) / 2 and (unlike or towering),
        # Small counts run 0, 1, 2 by chance too often.
        ordered_alone and (long or (counting and len(line) > 3)),
        whole and not repeats and np.median([_repeats(other) for other in others]) >= _MANY_REPEATS,
    )
    return None if any(doubts) else False


def _repeats(line: Floats) -> int:
    return len(line) - len(np.unique(line, equal_nan=False))


def first_row_is_header(
    cells: list[str], column: list[str], line: Floats, body: Floats
) -> bool | None:
    """`column` is the rest of the first column; `line` and `body` leave the first column out."""
    corner, names = cells[0], cells[1:] or cells
    texts = sum(map(is_text, names))
    verdict: bool | None
    if texts:
        # A row of data with a slip in it must not pass as a header.
        measured = sum(is_number(name) and not name.isdigit() for name in names)
        mostly_numbers = sum(map(is_number, names)) > 2 * texts
        named_corner = not corner or _ID_NAME.fullmatch(corner)
        verdict = None if (measured >= texts or mostly_numbers) and not named_corner else True
    else:
        labelled = sum(map(is_text, column)) > len(column) / 2
        verdict = looks_like_labels(line, body)
        if (not corner and labelled) or (is_text(corner) and _ID_NAME.fullmatch(corner)):
            verdict = True
        elif not corner or (is_text(corner) and not labelled):
            counting = len(line) > 1 and (np.diff(line) == 1).all()
            verdict = True if counting or verdict is not False else None
        elif are_years(line) and not any(map(are_years, body)):
            verdict = verdict or None
    return verdict


def first_column_is_labels(
    column: list[str], header: list[str] | None, line: Floats, body: Floats
) -> bool:
    """`line` is the column as numbers, and `body` has the other columns as its rows."""
    if not len(body):
        return False
    if header and not header[0]:
        return True
    # V1 beside V2, or gene_1 beside gene_2, is one of a series of data columns.
    in_series = bool(header and stem(header[0]) == stem(header[1]))
    if header and not in_series and _ID_NAME.fullmatch(header[0]):
        return True
    texts = sum(map(is_text, column))
    if texts > sum(not is_missing(cell) for cell in column) / 2:
        return True
    if in_series:
        return False
    zero_padded = any(re.fullmatch(r"0\d+", cell) for cell in column)
    verdict = None if texts else zero_padded or looks_like_labels(line, body, bool(header))
    # Distinct whole numbers under the one name that breaks a series: locus, S1, S2, S3.
    odd_one_out = header and len(header) > 2 and len(set(map(stem, header[1:]))) == 1
    if odd_one_out and all(map(str.isdigit, column)) and len(set(column)) == len(column) > 2:
        verdict = verdict or None
    if verdict is None and header and are_years(line):
        in_a_row = len(line) > 3 and (np.abs(np.diff(line)) == 1).all()
        verdict = True if in_a_row or header[0].lower() in ("year", "yr") else None
    if verdict is None:
        shown = [cell for cell in column if is_text(cell)][:1] + column[:3]
        raise ReadError(
            f"The first column ({', '.join(dict.fromkeys(shown))}, ...) could be row labels or "
            f"data. Say which with {option('row_labels', True)} or {option('row_labels', False)}."
        )
    return verdict


def stem(name: str) -> str:
    return _DIGITS.sub("0", name)


def words_of(name: str) -> list[str]:
    """In lower case. Capitals and digits begin words too, as in meanRT2."""
    return [word.lower() for word in _WORD.findall(name)]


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
