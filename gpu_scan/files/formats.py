"""Tell a file's format from its content, and unpack it if it is compressed."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from gpu_scan.files import array_formats, delimited, hdf5, limits, r_data, workbooks
from gpu_scan.files.decoding import as_text
from gpu_scan.files.reading import ReadError, Reading
from gpu_scan.files.text_formats import read_text
from gpu_scan.inputs.matrix import Matrix

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
}
_READERS: dict[bytes, Callable[[IO[bytes], Reading], Matrix]] = {
    rb"\x93NUMPY": array_formats.read_npy,
    rb"PAR1[^\w,;\t ]": array_formats.read_parquet,
    rb"\x89HDF|MATLAB 7\.3 MAT-file": hdf5.read_hdf5,
    rb"MATLAB 5\.0 MAT-file": array_formats.read_mat,
    rb"\xd0\xcf\x11\xe0": workbooks.read_xls,
    rb"RD[XA][23]\n[XA]\n|X\n\0\0\0": r_data.read_r,
}
_MOST_LAYERS = 3


def _starts(file: IO[bytes], pattern: bytes) -> bool:
    head = file.read(32)
    file.seek(0)
    return re.match(pattern, head) is not None


def _unpacked(file: IO[bytes]) -> tuple[IO[bytes], zipfile.ZipFile | None]:
    """The content, and its archive if it is a workbook or a set of arrays."""
    # Growth is judged against the outermost file, or layers would multiply the limit.
    outermost, size = file, limits.size_of(file)

    def packed() -> int:
        return file.tell() if file is outermost else size

    for _ in range(_MOST_LAYERS + 1):
        if opener := next((f for magic, f in _DECOMPRESSORS.items() if _starts(file, magic)), None):
            file = limits.unpacked(opener(file), packed)
            continue
        if not _starts(file, rb"PK\x03\x04"):
            return file, None
        archive = zipfile.ZipFile(file)
        limits.check_archive(archive, size)
        names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
        if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
            return file, archive
        if len(names) > 1:
            raise ReadError(
                "It is an archive of several files. Unpack it, or save the table as .xlsx or CSV."
            )
        file = limits.unpacked(archive.open(names[0]), packed)
    raise ReadError("It is compressed many times over. Unpack it first.")


def read_file(file: IO[bytes], reading: Reading) -> Matrix:
    file, archive = _unpacked(file)
    if archive and "xl/workbook.xml" in archive.namelist():
        return workbooks.read_xlsx(file, reading)
    if archive:
        return array_formats.read_npz(file, archive, reading)
    return next((f for magic, f in _READERS.items() if _starts(file, magic)), read_text)(
        file, reading
    )


def read_folder(folder: Path, reading: Reading) -> Matrix:
    """Cell Ranger's three files. They may be compressed, and GEO gives them a prefix."""

    @contextmanager
    def opened(name: str) -> Iterator[IO[bytes]]:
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
        with found[0].open("rb") as file:
            yield _unpacked(file)[0]

    def listed(name: str) -> list[list[str]]:
        with opened(name) as file:
            lines = as_text(file, Reading()).lines()
            return [row for _, row in delimited.rows_of(lines, "\t") if any(row)]

    reading.refuse_all_but("a Cell Ranger folder")
    features, barcodes = listed(r"features\.tsv|genes\.tsv"), listed(r"barcodes\.tsv")
    with opened(r"matrix\.mtx") as file:
        values = read_text(file, Reading()).values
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
