"""A format added as docs/architecture.md describes: two functions, and one entry in the table."""

import gzip
from types import SimpleNamespace

import numpy as np
import pytest

from gpu_scan.files.formats import known
from gpu_scan.inputs.arrays.matrix import Matrix


def recognises(source):
    return source.starts(rb"BYTES\0")


def read_square(source, reading):
    reading.refuse_all_but("a square of bytes")
    return Matrix(np.frombuffer(source.file.read()[6:], np.uint8).reshape(2, 2).astype(float))


def test_it_is_read_plain_or_compressed(read, monkeypatch):
    content = b"BYTES\0\1\2\3\4"
    with pytest.raises(ValueError, match="Cannot read"):
        read(content)
    square = SimpleNamespace(recognises=recognises, read=read_square)
    monkeypatch.setattr(known, "FORMATS", [square, *known.FORMATS])
    for form in content, gzip.compress(content):
        assert read(form).to_numpy().tolist() == [[1, 2], [3, 4]]
    with pytest.raises(ValueError, match="no meaning for a square of bytes"):
        read(content, sep=",")
