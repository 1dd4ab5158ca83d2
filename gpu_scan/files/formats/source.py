"""An open file, unpacked, with the views of it by which formats know their own."""

import bz2
import gzip
import lzma
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

from gpu_scan._common import needing_extra
from gpu_scan.files import limits
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.text.decoding import Text, as_text

_DECOMPRESSORS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ": lzma.open,
    rb"BZh[1-9]1AY&SY": bz2.open,
}
_MOST_LAYERS = 3
"""A download may gzip a zip of a gzipped file. More layers only multiply its growth."""
_MAGIC_BYTES = 128
"""The farthest mark, MATLAB's, ends here."""
_FIRST_LINES, _FIRST_CHARACTERS = 1000, 200
"""GEO's preamble may follow comments, and only a line's start tells anything."""


@dataclass(frozen=True, eq=False)
class Source:
    file: IO[bytes]
    archive: zipfile.ZipFile | None
    """If it is a workbook or a set of arrays."""
    store: Any
    """Its h5py.File, or None if it is not HDF5."""
    reading: Reading

    def starts(self, pattern: bytes) -> bool:
        return _starts(self.file, pattern)

    @cached_property
    def groups(self) -> dict[str, Any]:
        found = {name: self.store.get(name) for name in self.store or ()}
        return {name: node for name, node in found.items() if hasattr(node, "keys")}

    @cached_property
    def text(self) -> Text:
        """Raises if it is not text, so binary formats are tried first."""
        return as_text(self.file, self.reading)

    @cached_property
    def first_lines(self) -> str:
        lines = islice(self.text.lines(), _FIRST_LINES)
        return "\n".join(line[:_FIRST_CHARACTERS] for line in lines)


@contextmanager
def opened(file: IO[bytes], reading: Reading) -> Iterator[Source]:
    file, archive = _unpacked(file)
    with ExitStack() as stack:
        store = None
        if _is_hdf5(file):
            with needing_extra("Reading HDF5", "h5py", "h5ad"):
                import h5py
            store = stack.enter_context(h5py.File(file, "r"))
        yield Source(file, archive, store, reading)


def _starts(file: IO[bytes], pattern: bytes) -> bool:
    file.seek(0)
    head = file.read(_MAGIC_BYTES)
    file.seek(0)
    return re.match(pattern, head) is not None


def _is_hdf5(file: IO[bytes]) -> bool:
    """Another program's header may come first, of 512 bytes or a power of two above."""
    size, offset, found = limits.size_of(file), 0, False
    while offset < size and not found:
        file.seek(offset)
        found, offset = file.read(8) == b"\x89HDF\r\n\x1a\n", max(512, 2 * offset)
    file.seek(0)
    return found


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
        # zipfile gives no more of a member than its declared size.
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), size)
        names = [n for n in archive.namelist() if not n.startswith("__MACOSX") and n[-1] != "/"]
        if "xl/workbook.xml" in names or all(name.endswith(".npy") for name in names):
            return file, archive
        if len(names) > 1:
            raise ReadError(
                "It is an archive of several files. Unpack it, or save the table as .xlsx or CSV."
            )
        file = limits.unpacked(archive.open(names[0]), packed)
    raise ReadError("It is compressed many times over. Unpack it first.")
