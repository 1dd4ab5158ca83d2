"""Ask about the lines in doubt, all at once, with the options that would settle them."""

from fnmatch import fnmatchcase

import numpy as np

from gpu_scan._common import warn
from gpu_scan._console import listed, quoted
from gpu_scan.files.read_options import ReadError, Reading, Selector, option
from gpu_scan.files.tables.doubts import Lines, data_of
from gpu_scan.files.tables.families import ColumnFamily, likeliest
from gpu_scan.files.tables.missing_marks import advice_on
from gpu_scan.files.tables.selection import selectors
from gpu_scan.files.tables.table import Table
from gpu_scan.files.text.numbers import is_number

_FINDINGS_SHOWN = 12


def refuse_doubts(table: Table, rows: Lines, columns: Lines, reading: Reading) -> None:
    """One error for every line in doubt, and for the first stray word among the data."""
    sentences = _about_lines(table, rows, columns, reading) if rows.asked or columns.asked else []
    if data_of(table.words, rows, columns).any():
        sentences.append(_about_words(table, rows, columns, reading))
    if sentences:
        raise ReadError(" ".join(sentences))


def _about_lines(table: Table, rows: Lines, columns: Lines, reading: Reading) -> list[str]:
    findings, cures, numeric = [], [], list[Selector]()
    for lines, name in (columns, "drop_columns"), (rows, "drop_rows"):
        findings += [f"{lines.name(p)} {lines.doubts[p].why}" for p in lines.asked]
        if lines.outside:
            findings.append(_standing_outside(lines, sorted(lines.outside)))
        # To choose a family sets all other columns aside.
        if (asked := sorted({*lines.asked, *lines.outside})) and not lines.families:
            cures.append(option(name, [*getattr(reading, name), *selectors(asked, lines.names)]))
            numeric += selectors([p for p in asked if p not in lines.worded], lines.names)
    if findings[_FINDINGS_SHOWN + 1 :]:
        findings[_FINDINGS_SHOWN:] = [f"and {len(findings) - _FINDINGS_SHOWN:,} more"]
    sentences = [f"Not every line looks like data: {'; '.join(findings)}."]
    if cures:
        many = findings[1:] or numeric[1:]
        subject = "the rows" if columns.families else "them" if many else "it"
        sentences.append(f"Set {subject} aside with {' and '.join(cures)}.")
    if numeric:
        sentences.append(f"Name any that is data in {option('keep')}.")
    if columns.families:
        sentences.append(f"Its columns {_choice_of_family(columns, reading)}")
    if rows.asked and rows.asked == list(range(len(rows.asked))):
        count = len(table.header) + len(rows.asked)
        sentences.append(
            f"Lines at the top may instead be header, for {option('header_rows', count)}, "
            f"or a title, for {option('skip_rows')}."
        )
    if columns.worded and not any(rows.names):
        sentences.append(
            "To take the row labels from a column, name it in row_labels= (--label-column)."
        )
    return sentences


def _about_words(table: Table, rows: Lines, columns: Lines, reading: Reading) -> str:
    strays, cells = np.zeros(table.words.shape, bool), np.ix_(rows.data, columns.data)
    strays[cells] = table.words[cells]
    row, column = np.argwhere(strays)[0].tolist()
    words = table.words_among(strays)
    if is_number(words[0]):
        cure = f"The decimal mark was taken to be {table.decimal!r}; see {option('decimal')}."
    else:
        marks = [word for word in words if not is_number(word)]
        cure = f"{advice_on(marks, reading)}, or use {option('drop_columns')}."
    return (
        f"{words[0][:40]!r} on line {table.lines[row]}, in {columns.name(column)}, "
        f"is not a number. {cure}"
    )


def _named(lines: Lines, places: list[int]) -> str:
    if len(places) == 1:
        return lines.name(places[0])
    return f"{lines.noun}s {listed([lines.names[place] for place in places], repr)}"


def _standing_outside(lines: Lines, places: list[int]) -> str:
    rest = [lines.names[p] for p in lines.data if p not in lines.outside | lines.named] or [""]
    return (
        f"{_named(lines, places)} {'are' if places[1:] else 'is'} unlike the rest, "
        f"{quoted(rest[0])} to {quoted(rest[-1])}"
    )


def _choice_of_family(columns: Lines, reading: Reading) -> str:
    sizes = ", ".join(f"{family.glob!r} ({len(family.places):,})" for family in columns.families)
    return (
        f"hold several kinds of values: {sizes}. Name the kind that is the matrix, as with "
        f"{_only(likeliest(columns.families), columns, reading)}."
    )


def _only(family: ColumnFamily, columns: Lines, reading: Reading) -> str:
    """The options that read one family, and nothing else that its glob would catch."""
    caught = {p for p, name in enumerate(columns.names) if fnmatchcase(name, family.glob)}
    caught -= set(family.places)
    dropped = list(reading.drop_columns)
    for other in columns.families:
        spares_it = not any(fnmatchcase(columns.names[p], other.glob) for p in family.places)
        if spares_it and caught.issuperset(other.places):
            dropped.append(other.glob)
            caught -= set(other.places)
    # The first column stays for the labels.
    dropped = list(dict.fromkeys([*dropped, *selectors(sorted(caught - {0}), columns.names)]))
    cure = option("columns", family.glob)
    if dropped != list(reading.drop_columns):
        cure += f" and {option('drop_columns', dropped)}"
    return cure


def warn_of_doubts(rows: Lines, columns: Lines, reading: Reading) -> None:
    """For lines that are read as data. A result keeps each warning while the line is there."""

    def caveat(names: list[str], text: str) -> None:
        reading.report.doubted_lines |= dict.fromkeys(names, text)
        warn(text)

    if columns.families:
        chosen = likeliest(columns.families)
        caveat(
            [columns.names[p] for f in columns.families if f is not chosen for p in f.places],
            f"The columns were all read as one matrix, but {_choice_of_family(columns, reading)} "
            f"If they do belong together, say so with {option('columns', '*')}.",
        )
    for lines, name in (columns, "drop_columns"), (rows, "drop_rows"):
        places = sorted(lines.outside.union(lines.named).intersection(lines.data))
        if not places:
            continue
        named, findings = [p for p in places if p not in lines.outside], []
        if named:
            how = "are named like annotations" if named[1:] else "is named like an annotation"
            findings.append(f"{_named(lines, named)} {how}")
        if lines.outside:
            findings.append(_standing_outside(lines, sorted(lines.outside)))
        names = [lines.names[place] for place in places]
        drop = option(name, [*getattr(reading, name), *selectors(places, lines.names)])
        was, it_is, it = ("were", "they are", "them") if places[1:] else ("was", "it is", "it")
        keep = option("keep", names if names[1:] else names[0])
        if len(names) > _FINDINGS_SHOWN:
            keep = f"their names in {option('keep')}"
        caveat(
            names,
            f"The {' and the '.join(findings)}, but {was} read as data. If {it_is} not data, set "
            f"{it} aside with {drop}. If {it_is}, say so with {keep}.",
        )
