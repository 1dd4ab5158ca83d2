"""Many lines of plainly spelt numbers become floats, through pyarrow or else NumPy.

Either gives None for lines that hold anything which `numbers.parse` might read in another way.
"""

from functools import cache
from importlib import import_module

import numpy as np

from gpu_scan._common import Floats

_PLAIN = b"0123456789+-.eE \n"
_USUAL_GAPS = ("NA", "NaN", "nan", "N/A", "#N/A", "null", "NULL")


@cache
def has_pyarrow() -> bool:
    """Say whether it can be imported. One that was built for another NumPy cannot."""
    try:
        import_module("pyarrow.csv")
    except Exception:
        return False
    return True


def parsed(lines: list[str], sep: str, width: int, marks: tuple[str, ...]) -> Floats | None:
    """`marks` are further words for a missing cell."""
    gaps = (*_USUAL_GAPS, *(mark for mark in marks if sep not in mark))
    try:
        numbers = (_by_pyarrow if has_pyarrow() else _by_numpy)(lines, sep, width, gaps)
    except ValueError:
        return None
    return numbers if numbers is not None and numbers.shape == (len(lines), width) else None


def _by_pyarrow(lines: list[str], sep: str, width: int, gaps: tuple[str, ...]) -> Floats | None:
    import pyarrow as pa
    from pyarrow import csv

    # As one column, since a thousand short ones would each cost a call.
    text = "\n".join([*lines, ""])
    if not text.isascii() or not sep.isascii():
        return _by_numpy(lines, sep, width, gaps)
    characters = np.frombuffer(text.encode(), np.uint8)
    line_starts = np.cumsum([0, *map(len, lines[:-1])]) + np.arange(len(lines))
    between = characters == ord(sep)
    if (np.add.reduceat(between.view(np.uint8), line_starts, dtype=np.int32) != width - 1).any():
        return None
    data = characters + between.view(np.uint8) * np.uint8((ord("\n") - ord(sep)) % 256)
    (cells,) = csv.read_csv(
        pa.BufferReader(pa.py_buffer(data)),
        csv.ReadOptions(use_threads=False, column_names=["cell"], block_size=len(data) + 1),
        csv.ParseOptions(quote_char=False, ignore_empty_lines=False),
        csv.ConvertOptions(column_types={"cell": pa.float64()}, null_values=["", *gaps]),
        # Its own pool keeps what is freed, and reserves a gigabyte of addresses.
        memory_pool=pa.system_memory_pool(),
    ).columns
    numbers: Floats = cells.to_numpy()
    # It takes nan(1) for a number too.
    return numbers.reshape(-1, width) if np.isnan(numbers).sum() == cells.null_count else None


def _by_numpy(lines: list[str], sep: str, width: int, gaps: tuple[str, ...]) -> Floats | None:
    allowed = _PLAIN + sep.encode()
    strange = "".join(lines).encode().translate(None, allowed)
    if not strange and all(lines):
        try:
            return _loaded(lines, sep)
        except ValueError:
            pass
    text = sep + f"{sep}\n{sep}".join(lines) + sep
    for word in "", *(w for w in gaps if w.encode().translate(None, allowed) in strange):
        # Twice, since two missing cells side by side share a separator.
        for _ in range(2 * (sep + word + sep in text)):
            text = text.replace(sep + word + sep, f"{sep}nan{sep}")
    if strange and text.replace(f"{sep}nan", sep).encode().translate(None, allowed):
        return None
    return _loaded([line[1:-1] for line in text.split("\n")], sep)


def _loaded(lines: list[str], sep: str) -> Floats:
    return np.loadtxt(lines, np.float64, comments=None, delimiter=sep, ndmin=2)
