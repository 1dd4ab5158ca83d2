"""Ask about the lines in doubt, all at once, with the options that would settle them."""

from fnmatch import fnmatchcase

import numpy as np

from gpu_scan._common import warn
from gpu_scan._console import listed, quoted
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.files.tables.doubts import Lines, data_of
from gpu_scan.files.tables.families import ColumnFamily, likeliest
from gpu_scan.files.tables.missing_marks import advice_on
from gpu_scan.files.tables.selection import pastes_safely, selectors
from gpu_scan.files.tables.table import Table
from gpu_scan.files.text.numbers import is_number

_FINDINGS_SHOWN = 12


def refuse_doubts(table: Table, rows: Lines, columns: Lines, reading: Reading, log: str) -> None:
    """Raise one error for all the text, which must go, or else one for the numbers that might.

    Any advice on a `log` comes first, and alone if the rest would leave one column.
    """
    sentences = []
    has_strays = data_of(table.words, rows, columns).any()
    if log and len(columns.data) < 2 and (columns.doubts or has_strays):
        raise ReadError(f"It has too few columns of numbers to be a matrix. {log}")
    # Stray numbers in a line above the header leave its last cell empty.
    place = int(not table.header)
    above = table.names[-1] if table.header else table.cell(0, -1)
    if place in rows.worded and not above and table.words[place].all():
        skipped = option("skip_rows", (line := int(table.lines[place])) - 1)
        raise ReadError(f"Line {line} looks like the header. Skip those above it with {skipped}.")
    if rows.worded or columns.worded:
        sentences = _about_text(table, rows, columns, reading)
    elif rows.asked or columns.asked:
        sentences = _about_numbers(rows, columns, reading)
    top = sorted(rows.worded) if rows.worded or columns.worded else rows.asked
    if top and top == list(range(len(top))):
        more, skip = option("header_rows", len(table.header) + len(top)), option("skip_rows")
        sentences.append(f"Lines at the top may be header, for {more}, or a title, for {skip}.")
    if has_strays:
        sentences.append(_about_words(table, rows, columns, reading))
    if sentences:
        sentences.insert(bool(rows.doubts or columns.doubts), log)
        raise ReadError(" ".join(filter(None, sentences)))


def _opening(findings: list[str]) -> str:
    if findings[_FINDINGS_SHOWN + 1 :]:
        findings = [*findings[:_FINDINGS_SHOWN], f"and {len(findings) - _FINDINGS_SHOWN:,} more"]
    return f"Not all of it looks like data: {'; '.join(findings)}."


def _dropping(lines: Lines, places: list[int], reading: Reading) -> str:
    name = f"drop_{lines.noun}s"
    return option(name, [*getattr(reading, name), *selectors(places, lines.names)])


def _about_text(table: Table, rows: Lines, columns: Lines, reading: Reading) -> list[str]:
    worded = [(lines, sorted(lines.worded)) for lines in (columns, rows) if lines.worded]
    findings = [f"{lines.name(p)} {lines.doubts[p].why}" for lines, own in worded for p in own]
    sentences, it = [_opening(findings)], "them" if findings[1:] else "it"
    labelling = [p for p in columns.worded if len(set(table.texts(p))) == len(table.lines)]
    if labelling and not any(rows.names) and reading.row_labels is None:
        place = min(labelling)
        label = option("row_labels", str(*selectors([place], columns.names)))
        sentences.append(f"Take the row labels from {columns.name(place)} with {label}.")
        worded = [(lines, [p for p in own if lines is rows or p != place]) for lines, own in worded]
        it = "the rest"
    cures = " and ".join(_dropping(lines, own, reading) for lines, own in worded if own)
    if columns.families:
        sentences.append(f"Its columns {_choice_of_family(columns, reading)}")
    if cures:
        start = "To read every kind, set" if columns.families else "Set"
        sentences.append(f"{start} {'the text' if columns.families else it} aside with {cures}.")
    return sentences


def _about_numbers(rows: Lines, columns: Lines, reading: Reading) -> list[str]:
    findings, cures = [], []
    for lines in columns, rows:
        findings += [f"{lines.name(p)} {lines.doubts[p].why}" for p in lines.asked]
        if lines.outside:
            findings.append(_standing_outside(lines, sorted(lines.outside)))
        if places := sorted({*lines.asked, *lines.outside}):
            cures.append(_if_not_data(lines, places, reading))
    sentences = [_opening(findings), *cures, f"Name any that is data in {option('keep')}."]
    if columns.families:
        sentences.insert(1, f"Its columns {_choice_of_family(columns, reading)}")
    return sentences


def _if_not_data(lines: Lines, places: list[int], reading: Reading) -> str:
    """Advise on lines of numbers. No list is ready to paste that would drop most of them."""
    numeric = {*lines.data, *lines.doubts} - lines.worded
    if 2 * len(places) > len(numeric):
        return (
            f"That is most of the {lines.noun}s, so check each, and name those that are not data "
            f"in {option(f'drop_{lines.noun}s')}."
        )
    subject = f"the {lines.noun}s are" if places[1:] else f"the {lines.noun} is"
    it = "them" if places[1:] else "it"
    return f"If {subject} not data, set {it} aside with {_dropping(lines, places, reading)}."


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
    span = " to ".join(dict.fromkeys(map(quoted, (rest[0], rest[-1]))))
    return f"{_named(lines, places)} {'are' if places[1:] else 'is'} unlike the rest, {span}"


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
    for lines in columns, rows:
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
        kept = [name if pastes_safely(name) else p for name, p in zip(names, places, strict=True)]
        keep = option("keep", kept if kept[1:] else kept[0])
        if len(names) > _FINDINGS_SHOWN:
            keep = f"their names in {option('keep')}"
        was, it_is = ("were", "they are") if places[1:] else ("was", "it is")
        caveat(
            names,
            f"The {' and the '.join(findings)}, but {was} read as data. "
            f"{_if_not_data(lines, places, reading)} If {it_is} data, say so with {keep}.",
        )
