"""GEO's SOFT: a data set's one table, or a series with a table for each sample."""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpu_scan.files.formats.declared_tables import filled_rows, labelled
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import SPLIT_OPTIONS, ReadError, Reading, Row
from gpu_scan.files.tables.from_cells import table_from
from gpu_scan.files.tables.split import split
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

_ENTITY = r'"?\^(database|dataset|series|sample|platform|subset|annotation) *='
_MARK = re.compile(r'"?!\w+_table_(begin|end)', re.IGNORECASE)
_PADDING = '"\t,;| '
"""A spreadsheet adds these to a short line."""


@dataclass
class Entity:
    kind: str
    name: str
    facts: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    table: list[str] = field(default_factory=list)
    first_line: int = 0

    def fact(self, name: str) -> str:
        return ",".join(self.facts[f"{self.kind}_{name}"])


def recognises(source: Source) -> bool:
    if source.reading.skip_rows or not re.search(f"(?im)^{_ENTITY}", source.first_lines):
        return False
    return any(map(_MARK.match, source.text.lines()))


def read(source: Source, reading: Reading) -> Matrix:
    entities = list(_entities(source.text.whole()))
    sets, samples = (
        [each for each in entities if each.kind == kind and each.table[1:]]
        for kind in ("dataset", "sample")
    )
    if sets:
        return _data_set(sets[0], [each for each in entities if each.kind == "subset"], reading)
    if not samples:
        raise ReadError("It holds no values. For a GEO series, look in the supplementary files.")
    return _series(samples, reading)


def _entities(text: str) -> Iterator[Entity]:
    entity, within = Entity("", ""), False
    for number, line in enumerate(text.split("\n"), 1):
        if mark := _MARK.match(line):
            within = mark[1].lower() == "begin"
            entity.first_line = entity.first_line or number + 1
        elif within:
            entity.table.append(line)
        elif begun := re.match(_ENTITY, line, re.IGNORECASE):
            yield entity
            entity = Entity(begun[1].lower(), line[begun.end() :].strip(_PADDING))
        elif line.lstrip('"').startswith("!"):
            name, _, value = line.lstrip('"!').partition("=")
            entity.facts[name.strip().lower()].append(value.strip(_PADDING))
    if within:
        raise ReadError("Its last table has no end mark, so it was cut short. Fetch it again.")
    yield entity


def _data_set(entity: Entity, subsets: list[Entity], reading: Reading) -> Matrix:
    reading.refuse_all_but("GEO's SOFT", "encoding", "decimal", "sep", "pad_rows", *SPLIT_OPTIONS)
    rows = filled_rows(entity.table, entity.first_line, reading)
    matrix = split(table_from(rows, replace(reading, header=True)), reading)
    levels: dict[str, dict[str, str]] = defaultdict(dict)
    for subset in subsets:
        for sample in re.findall(r"\w+", subset.fact("sample_id")):
            levels[subset.fact("type")][sample] = subset.fact("description")
    for name, of_sample in levels.items():
        facts = list(map(of_sample.get, matrix.column_labels or ()))
        reading.report.annotations["columns"][name] = facts
    return replace(matrix, genes="rows")


def _series(samples: list[Entity], reading: Reading) -> Matrix:
    reading.refuse_all_but("GEO's SOFT", "encoding", "decimal", "sep", "sheet")
    platforms = list(dict.fromkeys(sample.fact("platform_id") for sample in samples))
    platform = reading.choose(platforms, platforms, "platform")
    samples = [sample for sample in samples if sample.fact("platform_id") == platform]
    places: dict[str, int] = {}
    columns = []
    for sample in samples:
        one = labelled(["ID_REF", sample.name], _values_of(sample, reading), 1, reading)
        reading.notes.pop()
        rows = [places.setdefault(probe, len(places)) for probe in one.row_labels or ()]
        if len(set(rows)) < len(rows):
            raise ReadError(f"The table of {sample.name} lists a probe twice. Keep one line.")
        checks.fits_in_memory((len(places), len(samples)))
        columns.append((np.array(rows), one.values[:, 0]))
    values = np.full((len(places), len(samples)), np.nan)
    for place, (probes, column) in enumerate(columns):
        values[probes, place] = column
    facts = reading.report.annotations["columns"]
    for place, sample in enumerate(samples):
        for fact in f"title: {sample.fact('title')}", *sample.facts["sample_characteristics_ch1"]:
            name, _, value = fact.partition(": ")
            if value:
                facts.setdefault(name, [None] * len(samples))[place] = value
    reading.notes.append("each sample's VALUE")
    return Matrix(values, list(places), [sample.name for sample in samples], "rows")


def _values_of(sample: Entity, reading: Reading) -> list[Row]:
    (_, header), *rows = filled_rows(sample.table, sample.first_line, reading)
    names = [name.upper() for name in header]
    if "VALUE" not in names:
        raise ReadError(f"The table of {sample.name} has no VALUE. Fetch the series matrix.")
    place = names.index("VALUE")
    return [(number, [row[0], "".join(row[place : place + 1])]) for number, row in rows]
