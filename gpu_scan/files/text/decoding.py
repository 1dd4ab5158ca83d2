"""Bytes become lines of text."""

import codecs
import io
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain
from typing import IO

import numpy as np

from gpu_scan._common import warn
from gpu_scan.files import limits
from gpu_scan.files.read_options import ReadError, Reading, option

# The UTF-32 marks go first, because one of them starts with a UTF-16 mark.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
_PIECE = 2**20
"""Bytes decoded at once, so that a long file is never held whole."""


@dataclass(frozen=True)
class Text:
    """A file that is known to be text. It is decoded afresh for each pass, and never held whole."""

    file: IO[bytes]
    encoding: str
    line_count: int
    length: int

    def lines(self) -> Iterator[str]:
        """Without their ends."""
        return chain.from_iterable(self._pieces())

    def _pieces(self) -> Iterator[list[str]]:
        self.file.seek(0)
        decoder = codecs.getincrementaldecoder(self.encoding)("replace")
        rest, begun = "", False
        while data := self.file.read(_PIECE):
            text = rest + decoder.decode(data)
            text, begun = text if begun else text.lstrip("\ufeff"), True
            # A return at the very end may be half of a line's end.
            kept = len(text.rstrip("\r"))
            *lines, rest = _with_newlines(text[:kept]).split("\n")
            rest += text[kept:]
            if len(rest) > limits.LONGEST_LINE:
                raise ReadError(
                    f"It has a line of over {limits.LONGEST_LINE:,} characters. Save it as .npy."
                )
            yield lines
        yield [rest.rstrip("\r\x1a")]

    def whole(self) -> str:
        limits.check_held(self.length)
        held = io.StringIO()
        held.writelines(line + "\n" for line in self.lines())
        return held.getvalue()


def _with_newlines(text: str) -> str:
    if "\r" not in text:
        return text
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def as_text(file: IO[bytes], reading: Reading) -> Text:
    # One page is enough to count the zero bytes of UTF-16.
    encoding = reading.encoding or _marked_encoding(file.read(4096))
    try:
        text = _surveyed(file, encoding or "utf-8", "strict")
    except LookupError:
        raise ReadError(
            f"{option('encoding', encoding)} is not an encoding that Python knows."
        ) from None
    except UnicodeError:
        if encoding:
            raise ReadError(
                f"It is not valid {encoding}. Name the right one with {option('encoding')}."
            ) from None
        text = _surveyed(file, "cp1252", "replace")
        warn(
            "The file is not UTF-8, so it was read as Windows-1252. The numbers are unaffected. "
            f"If labels look wrong, name the code page with {option('encoding')}."
        )
    if text.encoding != "utf-8":
        reading.notes.append(text.encoding)
    return text


def _surveyed(file: IO[bytes], encoding: str, errors: str) -> Text:
    file.seek(0)
    b"0".decode(encoding, "ignore")  # refuses codecs, such as zlib, that are not for text
    decoder = codecs.getincrementaldecoder(encoding)(errors)
    lines = length = 0
    while data := file.read(_PIECE):
        if encoding == "utf-8" and not decoder.getstate()[0] and data.isascii():
            # NumPy looks at these bytes several times faster than a decoder would.
            codes = np.frombuffer(data, np.uint8)
            if codes.min() >= ord("\t") and (ends := np.count_nonzero(codes == ord("\n"))):
                lines, length = lines + int(ends), length + len(data)
                continue
        text = decoder.decode(data)
        # No text holds the control characters below the tab.
        if any(chr(code) in text for code in range(9)):
            raise ReadError(
                "It holds binary data of no known matrix format (pickles are never opened). "
                "Save the matrix as CSV or .npy."
            )
        lines, length = lines + (text.count("\n") or text.count("\r")), length + len(text)
    decoder.decode(b"", True)
    return Text(file, encoding, lines + 1, length)


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    # Unmarked UTF-16: nearly every second byte is zero.
    even, odd = head[0::2].count(0), head[1::2].count(0)
    # In UTF-16, digits leave a zero in every other byte, and hardly any in the rest.
    if max(even, odd) > len(head) / 4 > 8 * min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None
