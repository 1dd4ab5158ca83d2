"""Cell Ranger's output, as one HDF5 file or as a folder."""

import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.files.formats import matrix_market
from gpu_scan.files.formats.hdf5 import compressed, strings
from gpu_scan.files.formats.source import Source, opened
from gpu_scan.files.read_options import ReadError, Reading, option
from gpu_scan.files.text import delimited
from gpu_scan.inputs.arrays.matrix import Matrix

_GENES = "Gene Expression"


def _genomes(source: Source) -> list[str]:
    return [name for name, group in source.groups.items() if {"barcodes", "indptr"} <= set(group)]


def recognises(source: Source) -> bool:
    return bool(_genomes(source))


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("Cell Ranger's HDF5", "sheet", "feature_type")
    genomes = _genomes(source)
    group = source.groups[reading.choose(genomes, genomes, "group")]
    # Before version 3 there was no group of features.
    features = group.get("features") or {"id": group["genes"], "name": group["gene_names"]}
    genes, cells = strings(features["name"]), strings(group["barcodes"])
    for name in ("id", "feature_type", "genome"):
        if name in features:
            reading.report.annotations["rows"][name] = strings(features[name])
    return _of_one_type(compressed(group, (len(cells), len(genes))).T, genes, cells, reading)


def _of_one_type(values: Floats, names: list[str], cells: list[str], reading: Reading) -> Matrix:
    """Antibodies, guides and peaks are counted beside the genes, on scales of their own."""
    facts = reading.report.annotations["rows"]
    types = facts.get("feature_type", [_GENES] * len(names))
    sizes, wanted = Counter(types), (reading.feature_type or _GENES).lower()
    chosen = [name for name in sizes if name.lower() == wanted]
    if not chosen and reading.feature_type and wanted != "all":
        raise ReadError(
            f"It has no features of the type {reading.feature_type!r}. "
            f"Choose from {[*sizes, 'all']} with {option('feature_type')}."
        )
    kept = np.flatnonzero(np.isin(types, chosen or list(sizes)))
    facts.update({name: [fact[i] for i in kept] for name, fact in facts.items()})
    reading.notes.append("features × cells" if reading.feature_type else "genes × cells")
    if len(kept) < len(names):
        aside = ", ".join(f"{n:,} of {name!r}" for name, n in sizes.items() if name not in chosen)
        reading.notes.append(f"kept {chosen[0]!r}, set aside {aside}; see {option('feature_type')}")
        values = values[kept]
    return Matrix(np.ascontiguousarray(values), [names[i] for i in kept], cells, "rows")


def read_folder(folder: Path, reading: Reading) -> Matrix:
    """Cell Ranger's three files. They may be compressed, and GEO gives them a prefix."""

    @contextmanager
    def part(name: str) -> Iterator[Source]:
        pattern = re.compile(rf"([^.].*?)?(?:{name})(\.gz)?")
        found = sorted(path for path in folder.iterdir() if pattern.fullmatch(path.name))
        if len({path.name.removesuffix(".gz") for path in found}) != 1:
            raise ReadError(
                "It is a directory, but does not hold one each of Cell Ranger's matrix.mtx, "
                "features.tsv and barcodes.tsv. Name a file, or a folder that does."
            )
        with found[0].open("rb") as file, opened(file, Reading()) as source:
            yield source

    def listed(name: str) -> list[list[str]]:
        with part(name) as source:
            lines = source.text.lines()
            return [row for _, row in delimited.rows_of(lines, "\t") if any(row)]

    reading.refuse_all_but("a Cell Ranger folder", "feature_type")
    features, barcodes = listed(r"features\.tsv|genes\.tsv"), listed(r"barcodes\.tsv")
    with part(r"matrix\.mtx") as source:
        values = matrix_market.read(source, Reading()).values
    if values.shape != (len(features), len(barcodes)):
        raise ReadError(
            f"Its matrix is {values.shape[0]} × {values.shape[1]}, but it lists {len(features)} "
            f"features and {len(barcodes)} barcodes. Take all three files from one run."
        )
    columns = map(list, zip(*features, strict=False))
    facts = dict(zip(("id", "name", "feature_type"), columns, strict=False))
    genes = facts.pop("name", facts["id"])
    reading.report.annotations["rows"].update(facts)
    return _of_one_type(values, genes, [row[0] for row in barcodes], reading)
