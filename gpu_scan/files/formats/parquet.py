"""Parquet."""

from gpu_scan._common import missing_extra
from gpu_scan.files import limits
from gpu_scan.files.formats.source import Source
from gpu_scan.files.read_options import SPLIT_OPTIONS, Reading
from gpu_scan.files.tables.split import split
from gpu_scan.files.tables.table import table_of_frame
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import Matrix


def recognises(source: Source) -> bool:
    return source.starts(rb"PAR1[^\w,;\t ]")


def read(source: Source, reading: Reading) -> Matrix:
    reading.refuse_all_but("Parquet", *SPLIT_OPTIONS)
    try:
        from pyarrow.parquet import ParquetFile
    except ImportError:
        raise missing_extra("Reading Parquet", "pyarrow", "parquet") from None
    parquet = ParquetFile(source.file)
    facts = parquet.metadata
    checks.fits_in_memory((facts.num_rows, facts.num_columns))
    limits.check_held(sum(facts.row_group(i).total_byte_size for i in range(facts.num_row_groups)))
    return split(table_of_frame(parquet.read(use_threads=False).to_pandas()), reading)
