"""Every format. A file's content tells which it is, and its name does not."""

from typing import IO, Protocol

from gpu_scan.files.formats import (
    arrow,
    biom,
    cell_ranger,
    gct,
    geo,
    h5ad,
    hdf5,
    matlab,
    matrix_market,
    mothur,
    numpy_arrays,
    plain_text,
    r_data,
    soft,
    workbooks,
)
from gpu_scan.files.formats.source import Source, opened
from gpu_scan.files.read_options import Reading
from gpu_scan.inputs.arrays.matrix import Matrix


class FileFormat(Protocol):
    """A module with these two functions."""

    def recognises(self, source: Source) -> bool: ...

    def read(self, source: Source, reading: Reading) -> Matrix: ...


FORMATS: list[FileFormat] = [
    *(workbooks, numpy_arrays, arrow, matlab, r_data),
    *(h5ad, biom, cell_ranger, hdf5),
    *(matrix_market, gct, geo, soft, mothur, plain_text),
]
"""The first to recognise a file reads it: binary formats, then those in HDF5, then text."""


def read_file(file: IO[bytes], reading: Reading) -> Matrix:
    with opened(file, reading) as source:
        return next(form for form in FORMATS if form.recognises(source)).read(source, reading)
