"""How many of a table's first rows are its header."""

import numpy as np

from gpu_scan.files.read_options import ReadError, Reading, Row, option
from gpu_scan.files.tables import label_signs
from gpu_scan.files.tables.extent import is_comment
from gpu_scan.files.tables.label_signs import DESIGN_NAME, completes, cycle_of, filled_down
from gpu_scan.files.tables.layouts import layouts_of
from gpu_scan.files.tables.missing_marks import is_like_a_mark
from gpu_scan.files.text.numbers import is_number, is_text, numbers_and_words

_SAMPLE = 50
"""Rows that show what a column holds. More would only slow a wide file."""
_MOST_LEVELS = 6
"""Of header. Beyond these, rows of words are more likely annotations."""


def split_header(
    rows: list[Row], short_header: bool, reading: Reading, decimal: str
) -> tuple[list[list[str]], list[str] | None, list[Row]]:
    """The header's rows, any line under them that names the label columns, and the rest."""
    worded = _worded_columns(rows)
    count = reading.header if reading.header_rows is None else reading.header_rows
    if count is None:
        headed = short_header or _has_header(rows, worded, reading, decimal)
        count = _levels(rows, worded, reading) if headed else 0
    header, body, corner = [row for _, row in rows[:count]], rows[count:], None
    if count > 1 and body and _is_corner(body[0][1]):
        corner, body = body[0][1], body[1:]
    if not body:
        raise ReadError("It has a header but no rows of numbers.")
    lines = f"line{'s' * (count > 1)} " + " and ".join(str(number) for number, _ in rows[:count])
    reading.notes.append(f"column labels from {lines}" if count else "no column labels")
    return header, corner, body


def _worded_columns(rows: list[Row]) -> set[int]:
    """Columns of text say nothing of whether their first cell is a name."""
    body = [row for _, row in rows[1:][-_SAMPLE // 2 :]]
    return {
        place
        for place, cells in enumerate(zip(*body, strict=True))
        if not is_number(cells[-1]) and sum(map(is_text, cells)) > sum(map(is_number, cells))
    }


def _has_header(rows: list[Row], worded: set[int], reading: Reading, decimal: str) -> bool:
    number, first = rows[0]
    if layouts_of([], first[:1]):
        return False
    names_labels = reading.row_labels in first and not str(reading.row_labels).isdecimal()
    if layouts_of(first, []) or names_labels:
        return True
    places = [i for i in range(1, len(first)) if i not in worded and any(r[i] for _, r in rows)]
    sample = [row for _, row in rows[: 1 + _SAMPLE]]
    if places:
        sample = [[row[i] for i in (0, *places)] for row in sample]
    column = [row[0] for row in sample[1:]]
    labelled = not is_number(first[0]) or any(map(is_text, column))
    line, *body = (numbers_and_words(row[labelled:], decimal)[0] for row in sample)
    verdict = label_signs.first_row_is_header(sample[0], column, line, np.array(body))

    given = (reading.row_labels, *reading.drop_columns, *reading.columns, *reading.pivot)
    names = [name for name in given if isinstance(name, str) and name in first]
    if names and verdict is None:
        return True
    is_like_the_rest = 0 in worded or is_number(first[0])
    if len(reading.pivot) == 2 and first[1:] and is_like_the_rest and not (names or places):
        # In a log of words, the first line looks like any other.
        verdict = None
    if not verdict and any(not name.isdecimal() or int(name) >= len(first) for name in names):
        # The name may head its column, or be no more than the first cell of a column of text.
        numbered = label_signs.are_years(line) or (np.diff(line) == 1).all()
        heads_text = any(first.index(name) in worded for name in names)
        verdict = None if heads_text and not numbered else True
    told = reading.drop_columns or reading.columns or reading.pivot or reading.strata
    if verdict is False and not (told or isinstance(reading.row_labels, str)):
        # Its text must be asked about anyway, and the advice on that needs to know the header.
        verdict = None if any(_may_head(rows, place) for place in worded - {0}) else False
    if verdict is None:
        skip = f"If it is a comment, use {option('skip_rows', number)}. " * is_comment(first)
        raise ReadError(
            f"Line {number} ({', '.join(first[:4])}, ...) could be column labels or data. "
            f"{skip}Say which with {option('header', True)} or {option('header', False)}."
        )
    return verdict


def _may_head(rows: list[Row], place: int) -> bool:
    """Say whether a column of text begins with a word that is like none below it."""
    top, *below = (row[place] for _, row in rows)
    return is_text(top) and label_signs.stem(top) not in map(label_signs.stem, below)


def _is_corner(row: list[str]) -> bool:
    filled = sum(map(bool, row))
    return 0 < filled < len(row) and all(map(is_text, row[:filled]))


def _levels(rows: list[Row], worded: set[int], reading: Reading) -> int:
    """More than one only in the forms that pandas writes."""
    top = rows[0][1]
    if layouts_of(top, [row[0] for _, row in rows[:_MOST_LEVELS]]):
        return 1
    skip = next((i for i in range(1, len(top)) if i not in worded and top[i]), 1)
    if 0 not in worded and top[0] and top[:1] == top[1:2]:
        skip = 0
    upper: list[object] = list(filled_down(top[skip:]))
    count = 1
    while count < min(_MOST_LEVELS, len(rows) - 1):
        row, below = rows[count][1], rows[count + 1][1]
        name, cells = "".join(row[:skip]), row[skip:]
        if not any(cells) or name in (*reading.keep, *reading.drop_rows, *reading.strata):
            break
        cells = filled_down(cells) if any(map(is_text, cells)) else cells
        repeats, alike = len(set(upper)) < len(upper), bool(name) == any(top[:skip])
        words = (
            all(cells)
            and not worded.issuperset(range(skip, len(row)))
            and not any(map(is_number, cells))
            and 2 * sum(map(is_text, cells)) > len(cells)
            and not (len(set(cells)) == 1 and is_like_a_mark(cells[0]))
        )
        above_corner = _is_corner(below) and not any(below[skip:])
        cycle = cycle_of(upper, cells)
        if not (
            (words and (alike or repeats))
            or (alike and (name or (skip and cycle)) and completes(upper, cells, name))
            or (above_corner and (not name or DESIGN_NAME.fullmatch(name)))
        ):
            # Two small counts repeat themselves by chance too often, unless they are 1 and 2.
            if cycle == ["1", "2"] or len(cycle) > 2 or (cycle and max(map(len, cycle)) > 1):
                raise ReadError(
                    f"Line {rows[count][0]} repeats itself under each label, so it could be more "
                    f"header or data. Say which with {option('header_rows', count + 1)} or "
                    f"{option('header_rows', count)}."
                )
            break
        upper, count = list(zip(upper, cells, strict=True)), count + 1
    return count
