"""Split a table's rows and columns into labels, data and annotations."""

import numpy as np

from gpu_scan._common import warn
from gpu_scan._console import listed
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.files.tables.doubts import (
    Lines,
    data_of,
    doubt_numbers,
    doubt_words,
    find_families,
    find_outsiders,
)
from gpu_scan.files.tables.label_columns import column_labels, find_label_columns, row_labels
from gpu_scan.files.tables.layouts import genes_in, layouts_of
from gpu_scan.files.tables.long_tables import as_a_log, pivoted
from gpu_scan.files.tables.questions import refuse_doubts, warn_of_doubts
from gpu_scan.files.tables.selection import named_columns, positions
from gpu_scan.files.tables.table import Table, annotation
from gpu_scan.inputs.arrays.matrix import Matrix


def split(table: Table, reading: Reading) -> Matrix:
    if reading.pivot:
        return pivoted(table, reading)
    layouts = layouts_of(table.names, table.texts(0))
    reading.notes.extend(f"{layout.name} layout" for layout in layouts)
    named = named_columns(table.names, table.typed_rows.get(0, table.names), layouts, reading)
    blank = ~(table.words.any(axis=0) | ~np.isnan(table.numbers).all(axis=0))
    unheaded = (i for i in np.flatnonzero(blank).tolist() if not any(r[i] for r in table.header))
    empty = {i for i in unheaded if not any(table.column(i))}
    remaining = [place for place in named.remaining if place not in empty]
    is_known = layouts or reading.columns or reading.keep or reading.row_labels is not None
    log, is_likely_a_log = ("", False) if is_known else as_a_log(table, remaining)

    summaries = {
        row for layout in layouts for row in (*layout.annotation_rows, *layout.other_rows)
    } - set(reading.keep)
    kept = list(range(len(table.lines)))
    if summaries:
        kept = [i for i, cell in enumerate(table.texts(0)) if cell not in summaries]
    try:
        label_columns = find_label_columns(table, named, remaining, kept, reading)
    except ReadError as error:
        raise ReadError(f"{log} {error}".lstrip()) from None
    chosen = remaining if named.chosen is None else filter(named.chosen.__contains__, remaining)
    data = [i for i in chosen if i not in label_columns]
    columns = Lines("column", table.names, data, len({*label_columns, *empty}))
    rows = Lines("row", _row_names(table, label_columns, summaries), kept)
    dropped = set(positions(reading.drop_rows, rows.names, "row"))
    if dropped or reading.strata:
        rows.data = [i for i in kept if i not in dropped and rows.names[i] not in reading.strata]

    doubt_words(table, rows, columns)
    find_families(table, rows, columns, reading)
    by_values = not any(layout.header_has for layout in layouts)
    judged = [rows] if named.chosen is not None else [columns, rows]
    # An annotation on one axis can hide one on the other, so look until nothing more is found.
    while sum(doubt_numbers(table, rows, columns, lines, reading, by_values) for lines in judged):
        pass
    for lines in () if columns.families else judged:
        find_outsiders(table, rows, columns, lines, reading)
    refuse_doubts(table, rows, columns, reading, log)
    has_levels = min(len(label_columns), len(columns.data)) > 1
    names_its_rows = table.index is not None or len(set(rows.names)) == len(rows.names)
    if is_likely_a_log and not (reading.drop_columns or has_levels or names_its_rows):
        warn(f"{log} It was read as a matrix; if it is one, say so with {option('columns', '*')}.")
    warn_of_doubts(rows, columns, reading)
    for lines in rows, columns:
        for place, suspect in lines.doubts.items():
            warn(f"The {lines.name(place)} {suspect.why}, so it was set aside.")
    neither = {*empty, *(i for i in label_columns if table.names[i] not in reading.strata)}
    _keep_annotations(table, rows, columns, neither, reading)
    values = data_of(table.numbers, rows, columns)
    return Matrix(
        # A copy would take time, and would free little unless much was set aside.
        values if values.size > 0.95 * table.numbers.size else np.array(values, order="C"),
        row_labels(table, label_columns, rows.data, reading),
        column_labels(table, label_columns, columns.data, reading),
        genes_in(layouts, [table.names[place] for place in label_columns]),
    )


def _row_names(table: Table, label_columns: list[int], summaries: set[str]) -> list[str]:
    if table.index is not None and not label_columns:
        return list(map(str, table.index))
    names = table.texts(label_columns[0]) if label_columns else [""] * len(table.lines)
    if summaries:
        return [a if a in summaries else b for a, b in zip(table.texts(0), names, strict=True)]
    return names


def _keep_annotations(
    table: Table, rows: Lines, columns: Lines, neither: set[int], reading: Reading
) -> None:
    notes, kept = reading.notes, reading.report.annotations
    for lines, axis in (columns, "rows"), (rows, "columns"):
        is_aside = np.ones(len(lines.names), bool)
        is_aside[[*lines.data, *(neither if lines is columns else ())]] = False
        aside = np.flatnonzero(is_aside).tolist()
        for place in aside:
            if lines is columns:
                cells = [table.cell(i, place) for i in rows.data]
            else:
                cells = [table.cell(place, j) for j in columns.data]
            kept[axis].setdefault(lines.names[place] or str(place), annotation(cells))
        if aside:
            shown = listed([lines.names[place] or place for place in aside], repr)
            notes.append(f"set aside the {lines.noun}{'s' * (len(aside) > 1)} {shown}")
