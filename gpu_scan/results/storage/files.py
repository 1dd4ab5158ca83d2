"""Write a result's file, and open its record at today's version."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from gpu_scan._common import FilePath
from gpu_scan.results.data import ResultData
from gpu_scan.results.storage.fields import check_stamp
from gpu_scan.results.storage.members_csv import members_csv
from gpu_scan.running.storage import write_atomically
from gpu_scan.running.versions import Format, Record, StoredFileError


def check_result_path(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise ValueError(f"Cannot tell what to write to {path}. End its name in .json or .csv.")
    return suffix


def save(path: FilePath, record: Record, results: Sequence[ResultData]) -> None:
    if check_result_path(path) == ".json":
        content = (json.dumps(record) + "\n").encode()
    else:
        content = members_csv(results).encode()
    write_atomically(path, lambda file: file.write(content))


@contextmanager
def reading(record: Record, kind: Format) -> Iterator[Record]:
    try:
        check_stamp(record)
        yield kind.upgraded(record, "This record", record["versions"]["gpu_scan"])
    except StoredFileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        is_absent = isinstance(error, KeyError)
        fault = f"it has no field {error}" if is_absent else str(error).rstrip(".")
        raise StoredFileError(
            f"This is not a whole gpu_scan {kind.kind}: {fault}. "
            "Pass what to_dict() gave, or what save() wrote."
        ) from None
