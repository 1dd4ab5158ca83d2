"""Cells that stand for a missing value: those that the caller names, and words that may."""

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from gpu_scan.files.read_options import Reading, Row, option
from gpu_scan.files.text.numbers import Marked, is_number, parse, telling_mark
from gpu_scan.inputs.arrays.matrix import Matrix

_LIKE_A_MARK = re.compile(
    r"(?i)[\W_]+|n\.?[/ ]?[dq]\.?|n\.a\.?|b?[dq]l|[<b] ?l?lo[dq]|missing|filtered|undetermined"
    r"|#[a-z/0]+[!?]"
)
_LIKE_A_NUMBER = re.compile(r"[($€£]?[-+]?\d*[.,]?\d+ ?[)%€-]?")
_MOST_MARKS = 4
"""A file has a few at most. More words than these are slips, or units."""


def is_like_a_mark(cell: str) -> bool:
    return _LIKE_A_MARK.fullmatch(cell) is not None


def with_marks(rows: list[Row], reading: Reading) -> list[Row]:
    words = frozenset(map(str.lower, reading.missing))
    return [(number, Marked.among(row, words)) for number, row in rows]


def without_marks(matrix: Matrix, reading: Reading) -> Matrix:
    """Numbers that are marks become missing, in any format. Labels that are marks stay text."""
    if not reading.missing:
        return matrix
    codes = np.array([parse(m, telling_mark(m) or ".") for m in reading.missing if is_number(m)])
    # A code such as -99.9 is not quite that in single precision.
    with np.errstate(over="ignore"):
        coded = np.isin(matrix.values, np.append(codes, codes.astype(np.float32)))
    reading.notes.append(f"{', '.join(map(repr, reading.missing))} for missing")
    rows, columns = (a and list(map(_plain, a)) for a in (matrix.row_labels, matrix.column_labels))
    values = np.where(coded, np.nan, matrix.values)
    return replace(matrix, values=values, row_labels=rows, column_labels=columns)


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return tuple(map(_plain, label))
    return str(label) if isinstance(label, Marked) else label


def advice_on(words: Sequence[str], reading: Reading) -> str:
    """What to do about the words that stand among numbers."""
    distinct = list({word.lower(): word for word in words}.values())
    has_values = any(map(_LIKE_A_NUMBER.fullmatch, distinct))
    if has_values or len(distinct) > _MOST_MARKS or not all(map(str.strip, distinct)):
        return f"Correct it, or name the marks for a missing value in {option('missing')}"
    marks = option("missing", [*reading.missing, *distinct])
    subject = "it marks" if len(distinct) == 1 else "such words mark"
    return f"If {subject} a missing value, use {marks}. If not, correct it"
