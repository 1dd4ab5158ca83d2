"""Tables with a line for each cell or event: a row's key, a column's key, and perhaps a value."""

import re
from collections import Counter
from itertools import combinations
from typing import Any

import numpy as np

from gpu_scan._common import warn, warned
from gpu_scan._console import quoted
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.files.tables.annotation_signs import calendar_of, is_annotation_name, suspects_among
from gpu_scan.files.tables.label_signs import is_id_name, stem
from gpu_scan.files.tables.selection import positions, selectors
from gpu_scan.files.tables.table import Table, annotation
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.strata import numbered
from gpu_scan.inputs.labels.spellings import near_twins

_WIDEST = 10
"""Two keys, a value and a few facts. A wider table is taken for a matrix."""
_MOST_VALUE_COLUMNS = 2
"""Such as a mean and its error. With more, the keys are only labels of a matrix."""
_KEY_NAME = re.compile(
    r"(?i)(id|[ _.](number|no)|(?-i:No))$|(user|item|customer|product|source|target|node)(?!s)"
    r"|^(from|to)$"
)
_CODE_NAME = re.compile(r"(?i)(status|code|order|(user|item|product)id)$")
_FEWEST_IN_A_LOG, _FEW_CATEGORIES = 10, 3
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d+(?![\d.])")
_COLLISIONS = 9
"""Where chance would repeat this many pairs of plain numbers, none repeats once in 8,000 times."""


def as_a_log(table: Table, columns: list[int]) -> tuple[str, bool]:
    """Advise on a narrow table that has two keys, and say whether it is likely to be a log."""
    import pandas as pd

    count, names = len(table.lines), table.names
    # The least long table is a 2 × 2 matrix, of four lines.
    if not 2 <= len(columns) <= _WIDEST or count < 4 or len(table.header) > 1:
        return "", False
    worded = {place for place in columns if table.words[:, place].mean() > 0.5}
    codes = {
        p: pd.factorize(np.array(table.texts(p), object) if p in worded else table.numbers[:, p])[0]
        for p in columns
        if p in worded or not (table.numbers[:, p] > np.floor(table.numbers[:, p])).any()
    }
    stamps = {p for p in codes if calendar_of(table.numbers[:, p]) not in (None, "years")}
    no_amounts = stamps | {p for p in codes if is_id_name(names[p]) or _CODE_NAME.search(names[p])}
    # A key repeats, and an ID does not. The code of a gap is -1.
    often = {p: c for p, c in codes.items() if c.min() == 0 and 2 <= c.max() + 1 <= 0.75 * count}
    _refuse_if_long(table, columns, worded, often, no_amounts)
    unnamed = not table.header or names[0] == "%"  # A comment can pass for a header.
    is_weighted_edges = len(columns) == 3 and not worded
    is_bare = len(columns) == 2 or (unnamed and (bool(stamps) or is_weighted_edges))
    untimed = {place: own for place, own in codes.items() if place not in stamps}
    keys, named = _keys_of_a_log(table, columns, worded, untimed, is_bare)
    values = [p for p in columns if p not in {*keys, *worded, *no_amounts}]
    values = [place for place in values if not is_annotation_name(names[place])]
    if len(keys) < 2 or len(values) > _MOST_VALUE_COLUMNS + 1 or count < _FEWEST_IN_A_LOG:
        return "", False
    value = [place for place in values if place > keys[0]][:1]
    counted, summed = (option("pivot", tuple(selectors(keys + v, names))) for v in ([], value))
    cure = f"take its values with {summed}, or count" if value else "count"
    is_likely = is_bare or all(named) or (len(columns) == 3 and (named[0] or unnamed))
    return f"If it is a log or an edge list, {cure} its lines with {counted}.", is_likely


def _keys_of_a_log(
    table: Table, columns: list[int], worded: set[int], codes: dict[int, Any], is_bare: bool
) -> tuple[list[int], list[bool]]:
    """Choose two, and say if words or a name mark each. In a bare list they need not repeat."""
    count, names, kin = len(table.lines), table.names, Counter(map(stem, table.names))
    # Of item1, item2 and item3, none is a key.
    named = {p for p in codes if _KEY_NAME.search(names[p]) and kin[stem(names[p])] < 3}
    most = {p: count if is_bare else count - 1 if p in named else 0.9 * count for p in codes}
    keys, named = [p for p in codes if 2 <= codes[p].max() + 1 <= most[p]], named | worded
    # Counts repeat too, so a plain number is a key only if it leads, and follows no two keys.
    beside_words = len(worded) > 1 and not worded.isdisjoint(keys)
    leading = columns[: 3 if beside_words or is_bare or len(columns) == 3 else 1]
    keys = [place for place in keys if place in leading or place in named]
    keys = keys[:2] + [place for place in keys[2:] if place in named]
    dates_or_gaps = {p for p in keys if _DATE.match(str(table.cell(0, p))) or codes[p].min() < 0}
    keys.sort(key=lambda p: (p in dates_or_gaps, codes[p].max() < _FEW_CATEGORIES, p not in named))
    return sorted(keys[:2]), [place in named for place in sorted(keys[:2])]


def _refuse_if_long(
    table: Table, columns: list[int], worded: set[int], keys: dict[int, Any], no_amounts: set[int]
) -> None:
    """Raise if two of these keys give each pair once. `keys` has each one's codes."""
    count = len(table.lines)
    named = {p for p in columns if is_annotation_name(table.names[p])}
    labelling = worded | {p for p in named if is_id_name(table.names[p])}
    numeric = [p for p in columns if p not in worded and (table.names[p] or not table.header)]
    for a, b in combinations(sorted(keys, key=lambda place: place not in worded | named), 2):
        cells = (keys[a].max() + 1) * (keys[b].max() + 1)
        pairs = len(np.unique(keys[a] * count + keys[b]))
        # Measurements may be called dose or time, so those must fill much of their grid too.
        if {a, b} <= labelling or ({a, b} <= worded | named and count > 0.75 * cells):
            # A few repeated pairs are faults in a long table, which pivoting will name.
            is_long = pairs >= 0.9 * count
        else:
            # A key of words is evidence already, so odds of 20 to 1 will do.
            enough = 3 if {a, b} & worded else _COLLISIONS
            is_long = pairs == count and count**2 / (2 * cells) >= enough
        others = [p for p in numeric if p not in (a, b)]
        if not is_long or not others:
            continue
        lines, names = table.numbers[:, others].T, [table.names[place] for place in others]
        suspects = suspects_among(lines, names, under_header=False, by_values=True)
        aside = {i for i, suspect in suspects.items() if not suspect.by_name_alone}
        values = [place for i, place in enumerate(others) if i not in aside] or others
        values.sort(key=lambda place: place in named)
        # A code, a time, or a number that repeats and stands before the keys, belongs to a log.
        if values[0] in no_amounts or (values[0] in keys and values[0] < min(a, b)):
            return
        if len(values) <= _MOST_VALUE_COLUMNS:
            pivot = tuple(selectors([*sorted((a, b)), values[0]], table.names))
            raise ReadError(
                "It looks like a long table, with a line for each cell. Spread it into a "
                f"matrix with {option('pivot', pivot)}: the row, the column and the value. "
                f"If it is a matrix already, name its data with {option('columns')}."
            )


def pivoted(table: Table, reading: Reading) -> Matrix:
    """Rows and columns come in the order in which their keys first appear."""
    places = positions(reading.pivot, table.names, "column")
    if len(places) not in (2, 3) or len(set(places)) != len(places):
        raise ReadError(
            f"{option('pivot')} must name three columns: the row, the column and the value; or "
            "only the first two, to count the lines."
        )
    names, counts = [table.names[place] or place for place in places], len(places) == 2
    for place, name in zip(places, names, strict=True):
        is_key = place in places[:2]
        wrong = np.array([not c for c in table.texts(place)]) if is_key else table.words[:, place]
        if wrong.any():
            cell = quoted(table.cell(row := int(wrong.argmax()), place))
            fault = "no key" if is_key else f"{cell}, which is not a number"
            raise ReadError(
                f"Line {table.lines[row]} has {fault} in column {name!r}. Correct or remove it."
            )
    keys = [table.column(place) for place in places[:2]]
    (rows, columns), labels = map(numbered, keys), [list(dict.fromkeys(own)) for own in keys]
    for name, own in zip(names, labels, strict=False):
        warned(near_twins("pivot", own))
        for mark in (key for key, known in zip(own, annotation(own), strict=True) if known is None):
            warn(f"{mark!r} was taken for a key in {name!r}. If it marks a gap, remove its lines.")
    checks.fits_in_memory(shape := (len(labels[0]), len(labels[1])))
    cells = rows * shape[1] + columns
    pairs, firsts, pair_of_line = np.unique(cells, return_index=True, return_inverse=True)
    repeats = np.flatnonzero(firsts[pair_of_line] < np.arange(len(cells)))
    if len(repeats) and not (counts or reading.sum_repeats):
        first, again = firsts[pair_of_line[repeats[0]]], repeats[0]
        raise ReadError(
            f"The pair ({quoted(keys[0][first])}, {quoted(keys[1][first])}) is on lines "
            f"{table.lines[first]} and {table.lines[again]}, and {len(repeats):,} line(s) in all "
            f"repeat a pair. Keep one of each, add them up with {option('sum_repeats', True)}, "
            "or give only the two keys, to count the lines."
        )
    fill = 0 if counts and reading.fill is None else reading.fill
    values = np.full(shape, np.nan if fill is None else fill, float)
    values.flat[pairs] = np.bincount(pair_of_line, None if counts else table.numbers[:, places[2]])
    held = "counts of lines" if counts else f"values from {names[2]!r}"
    reading.notes.append(f"rows from {names[0]!r}, columns from {names[1]!r}, {held}")
    if absent := values.size - len(pairs):
        see = f"are missing; see {option('fill')}"
        fate = see if fill is None else f"were filled with {fill:g}"
        reading.notes.append(f"{absent:,} absent pair(s) {fate}")
    for place in set(range(len(table.names))) - set(places):
        # A column that the row or the column settles is a fact about that line.
        codes = numbered(facts := annotation(table.column(place)))
        for axis, lines in ("rows", rows), ("columns", columns):
            firsts = np.unique(lines, return_index=True)[1]
            if (codes[firsts][lines] == codes).all():
                name = table.names[place] or str(place)
                reading.report.annotations[axis][name] = [facts[line] for line in firsts]
    return Matrix(values, labels[0], labels[1])
