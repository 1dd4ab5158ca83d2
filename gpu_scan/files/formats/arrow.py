"""Parquet and Feather, the two formats that Arrow reads."""

from typing import IO, Any

import numpy as np

from gpu_scan._common import needing_extra
from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import SPLIT_OPTIONS, Reading
from gpu_scan.files.tables.split import split
from gpu_scan.files.tables.table import table_of_frame
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix

_LZ4, _ZSTD = 0x184D2204, 0xFD2FB528
"""The first word of a compressed frame."""
_LARGEST_SIZE = 2**44
"""Bytes. A larger number before such a word is data that matches it by chance."""


def recognises(source: Source) -> bool:
    return source.starts(rb"PAR1[^\w,;\t ]|ARROW1\0\0|FEA1\0\0\0\0")


def read(source: Source, reading: Reading) -> Matrix:
    name, load = ("Parquet", _parquet) if source.starts(b"PAR1") else ("Feather", _feather)
    reading.refuse_all_but(name, *SPLIT_OPTIONS)
    with needing_extra(f"Reading {name}", "pyarrow", "parquet"):
        table = load(source.file)
    return split(table_of_frame(table.to_pandas(use_threads=False)), reading)


def _parquet(file: IO[bytes]) -> Any:
    from pyarrow.parquet import ParquetFile

    facts = (parquet := ParquetFile(file)).metadata
    checks.fits_in_memory((facts.num_rows, facts.num_columns))
    limits.check_held(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
    return parquet.read(use_threads=False)


def _feather(file: IO[bytes]) -> Any:
    from pyarrow import BufferReader, feather

    data = limits.whole(file)
    limits.check_held(_unpacked_size(data))
    table = feather.read_table(BufferReader(data), use_threads=False)
    checks.fits_in_memory(table.shape)
    # Arrow trusts a file's offsets, and a damaged file's would lead outside it.
    table.validate(full=True)
    return table


def _unpacked_size(data: bytes) -> float:
    """pyarrow does not tell this before it unpacks, but each frame follows its size."""
    words = np.frombuffer(data, "<u8", len(data) // 8)
    first_halves = words.view("<u4")[2::2]
    sizes = words[:-1][(first_halves == _LZ4) | (first_halves == _ZSTD)]
    return float(sizes[sizes < _LARGEST_SIZE].sum(dtype=np.float64))
