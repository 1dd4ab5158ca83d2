"""Cell Ranger's output, as one HDF5 file or as a folder."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from gpu_scan.files.formats import matrix_market
from gpu_scan.files.formats.hdf5 import compressed, strings
from gpu_scan.files.formats.source import Source, opened
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.text import delimited
from gpu_scan.inputs.matrix import Matrix


def _genomes(source: Source) -> list[str]:
    return [name for name, group in source.groups.items() if {"barcodes", "indptr"} <= set(group)]


def recognises(source: Source) -> bool:
    return bool(_genomes(source))


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("Cell Ranger's HDF5", "sheet")
    genomes = _genomes(source)
    group = source.groups[reading.choose(genomes, genomes, "group")]
    # Before version 3 there was no group of features.
    features = group.get("features") or {"id": group["genes"], "name": group["gene_names"]}
    genes, cells = strings(features["name"]), strings(group["barcodes"])
    for name in ("id", "feature_type", "genome"):
        if name in features:
            reading.report.annotations["rows"][name] = strings(features[name])
    reading.notes.append("genes × cells")
    return Matrix(
        np.ascontiguousarray(compressed(group, (len(cells), len(genes))).T), genes, cells, "rows"
    )


def read_folder(folder: Path, reading: Reading) -> Matrix:
    """Cell Ranger's three files. They may be compressed, and GEO gives them a prefix."""

    @contextmanager
    def part(name: str) -> Iterator[Source]:
        found = sorted(
            p
            for p in folder.iterdir()
            if re.fullmatch(rf"[^.].*?(?:{name})(\.gz)?|(?:{name})(\.gz)?", p.name)
        )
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

    reading.refuse_all_but("a Cell Ranger folder")
    features, barcodes = listed(r"features\.tsv|genes\.tsv"), listed(r"barcodes\.tsv")
    with part(r"matrix\.mtx") as source:
        values = matrix_market.read(source, Reading()).values
    if values.shape != (len(features), len(barcodes)):
        raise ReadError(
            f"Its matrix is {values.shape[0]} × {values.shape[1]}, but it lists {len(features)} "
            f"features and {len(barcodes)} barcodes. Take all three files from one run."
        )
    facts = dict(
        zip(("id", "name", "feature_type"), map(list, zip(*features, strict=False)), strict=False)
    )
    genes = facts.pop("name", facts["id"])
    reading.report.annotations["rows"].update(facts)
    reading.notes.append("genes × cells")
    return Matrix(values, genes, [row[0] for row in barcodes], "rows")
