"""Bytes become text, and text becomes rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

from gpu_scan._common import warn
from gpu_scan.files.numbers import is_number
from gpu_scan.files.reading import ReadError, Reading, Row, option

# The UTF-32 marks go first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
SEPARATORS = {"tab": "\t", "semicolon": ";", "bar": "|", "comma": ",", "space": " "}
_SAMPLE_ROWS, _SAMPLE_CELLS = 60, 100


def decode(data: bytes, reading: Reading) -> str:
    encoding = reading.encoding or _marked_encoding(data)
    guessed = False
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise ReadError(
            f"{option('encoding', encoding)} is not an encoding that Python knows."
        ) from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ReadError(
                f"Byte {error.start} is not valid {encoding}. "
                f"Name the right one with {option('encoding')}."
            ) from None
        text, encoding, guessed = data.decode("cp1252", errors="replace"), "cp1252", True
    text = text.lstrip("\ufeff").rstrip("\x1a")
    if re.search("[\x00-\x08]", text):
        raise ReadError(
            "It holds binary data of no known matrix format (pickles are never opened). "
            "Save the matrix as CSV or .npy."
        )
    if guessed:
        warn(
            "The file is not UTF-8, so it was read as Windows-1252. The numbers are unaffected. "
            f"If labels look wrong, name the code page with {option('encoding')}."
        )
    if encoding and encoding != "utf-8":
        reading.notes.append(encoding)
    return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    # Unmarked UTF-16: nearly every second byte is zero.
    head = data[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def rows_of(text: str, sep: str, first_line: int = 1) -> Iterator[Row]:
    """The cells of each line, trimmed. A space as the separator means any run of blanks."""
    lines: Iterator[str] = io.StringIO(text)
    if sep == " ":
        lines = (line.replace("\t", " ").strip() for line in lines)
    # A stray quotation mark in a comment must not swallow the lines after it.
    lines = (
        line.replace('"', "") if line.startswith("#") and line.count('"') % 2 else line
        for line in lines
    )
    reader = csv.reader(lines, delimiter=sep, skipinitialspace=True)
    start = first_line
    try:
        for cells in reader:
            spanned = first_line + reader.line_num - start
            if spanned > 1 and any(
                sep in part for cell in cells for part in cell.split("\n")[1:-1]
            ):
                raise csv.Error
            yield start, [cell.strip() for cell in cells]
            start += spanned
    except csv.Error:
        raise ReadError(
            f"Line {start} opens a quotation mark that it does not close. Close or remove it."
        ) from None


def split(text: str, reading: Reading) -> tuple[list[Row], str]:
    """The rows after any that the caller skips, and their separator."""
    sep, skipped = reading.sep, reading.skip_rows or 0
    if not skipped and (declared := re.match(r'"?sep=(.)"?[^\S\n]*\n', text)):
        sep, skipped = sep or declared[1], 1
    text = "".join(text.split("\n", skipped)[skipped:])
    sep = sep or likeliest_separator(text)
    name = next((name for name, known in SEPARATORS.items() if known == sep), repr(sep))
    reading.notes.append(f"{name}-separated")
    return list(rows_of(text, sep, skipped + 1)), sep


def likeliest_separator(text: str) -> str:
    """The one that yields the most numbers, judged on the last lines, far from any title."""
    last_lines = text.rstrip().rsplit("\n", _SAMPLE_ROWS)[-_SAMPLE_ROWS:]

    def numbers_with(sep: str) -> int:
        count = 0
        for line in last_lines:
            try:
                for _, cells in rows_of(line, sep):
                    count += sum(map(is_number, islice(cells, _SAMPLE_CELLS))) * (len(cells) > 1)
            except ReadError:
                continue
        return count

    counts = {sep: numbers_with(sep) for sep in SEPARATORS.values()}
    spaces = counts.pop(" ")
    best = max(counts, key=lambda sep: counts[sep])
    if not counts[best]:
        # One column, unless spaces split the lines and nothing else does.
        present = [sep for sep in counts if all(sep in line for line in last_lines[-2:])]
        return present[0] if present else " " if spaces else ","
    # Spaces also occur inside labels, so they can beat only commas, which occur inside numbers.
    return " " if best == "," and spaces > counts[best] else best
