"""The fast path for long tables against the slow one, and the limits on what a file may hold."""

import gzip
import io
import os
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.files.formats import plain_text
from gpu_scan.files.text import decoding, plain_numbers
from gpu_scan.files.text.bulk import BulkReader
from tests.support.helpers import python, saved
from tests.support.matrices import noise

ODD_CELLS = [
    *("NA", "", "nan", "N/A", ".", "None", " 7 ", "−1", "1e3", "+.5", "inf", "-", "1_0", "0x1F"),
    *("1 000", "1,5", "1.5", '"2"', '"a\nb"', "nan1", "1e", "1.2.3", "#", "१"),
    *("nan(1)", "+nan", "\ufeff1", "1,2,3", "***"),
]
ODD_LINES = ["", "# a comment", "1", "Source: our lab", "Total"]


def outcome(text, **options):
    try:
        frame = gs.read_matrix(io.BytesIO(text.encode()), **options)
    except (ValueError, gs.ScanWarning) as error:
        return str(error)
    return frame.to_numpy().tobytes(), list(frame.index), list(frame.columns), frame.attrs


@settings(max_examples=80)
@given(
    st.sampled_from([(",", "."), ("\t", "."), (";", ","), (" ", ".")]),
    st.sampled_from([None, 0, 2]),
    st.booleans(),
    st.sampled_from(["\n", "\r\n"]),
    st.lists(
        st.tuples(st.integers(70, 119), st.integers(1, 5), st.sampled_from(ODD_CELLS)), max_size=3
    ),
    st.lists(st.tuples(st.integers(70, 121), st.sampled_from(ODD_LINES)), max_size=1),
    st.booleans(),
    st.sampled_from([{}, {"missing": "***,-"}, {"pad_rows": True}]),
)
def test_the_fast_path_gives_what_the_slow_one_does(
    marks, digits, annotated, end, cells, lines, pyarrow, told
):
    sep, decimal = marks
    X = noise((120, 5)) * 10
    spelt = X.astype(str) if digits is None else np.char.mod(f"%.{digits}f", X)
    rows = [
        [f'"g {i}"', *(c.replace(".", decimal) for c in row), *["x"] * annotated]
        for i, row in enumerate(spelt)
    ]
    for row, column, cell in cells:
        rows[row][column] = cell
    text = [sep.join(row) for row in [["id", *"abcde", *["note"] * annotated], *rows]]
    for place, line in lines:
        text.insert(place, line)
    text, options = end.join(text) + end, {"drop_columns": ["note"] * annotated, "sep": sep} | told
    slow = outcome(text, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(plain_text, "SAMPLE_LINES", 20)
        patch.setattr(decoding, "_PIECE", 61)
        patch.setattr(plain_numbers, "has_pyarrow", lambda: pyarrow)
        assert outcome(text, **options) == slow


@pytest.mark.parametrize("pyarrow", [True, False])
def test_most_of_a_long_table_takes_the_fast_path_and_is_exact(monkeypatch, pyarrow):
    monkeypatch.setattr(plain_numbers, "has_pyarrow", lambda: pyarrow)
    slow, read = [], BulkReader.read
    monkeypatch.setattr(BulkReader, "read", lambda *a: slow.extend(read(*a)) or slow)
    frame = pd.DataFrame(noise((1500, 8)), [f"{i:05}" for i in range(1500)]).add_prefix("S")
    frame = frame.mask(frame > 1.5)
    text = frame.assign(site="a,b").to_csv(na_rep="NA", index_label="well")
    pd.testing.assert_frame_equal(
        gs.read_matrix(io.StringIO(text), drop_columns="site"), frame, check_exact=True
    )
    assert 0 < len(slow) < 70


@pytest.mark.parametrize("order", [1, -1])
def test_thousands_that_begin_far_down_are_asked_about(read, order):
    counts = np.arange(400, 1800)[::order, None] + np.random.default_rng(0).integers(
        0, 50, (1400, 3)
    )
    text = "id\ta\tb\tc\n" + "".join(
        f"g{i}\t{a:,}\t{b:,}\t{c:,}\n".replace(",", ".") for i, (a, b, c) in enumerate(counts)
    )
    with pytest.raises(ValueError, match="thousands"):
        read(text)
    np.testing.assert_array_equal(read(text, decimal=","), counts)


def test_a_decimal_comma_that_first_shows_far_down(read):
    X = np.random.default_rng(0).poisson(5, (600, 3)).astype(object)
    X[500, 1] = "2,5"
    frame = read(pd.DataFrame(X).add_prefix("S").add_prefix("g", axis=0).to_csv(sep=";"))
    assert (frame.iloc[500, 1], frame.shape) == (2.5, (600, 3))


def far_cells(file):
    from openpyxl import Workbook
    from openpyxl.styles import Font

    book = Workbook()
    for row in ["id", "a", "b"], ["x", 1, 2.5], ["y", 3, 4]:
        book.active.append(row)
    book.active["XFD2"].font = book.active["A1048576"].font = Font(bold=True)
    book.save(file)


def zeros_in_zip(file):
    with (
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive,
        archive.open("X.csv", "w") as member,
    ):
        for _ in range(70):
            member.write(b"0,0\n" * 2**20)


def empty_hdf5(file):
    import h5py

    with h5py.File(file, "w") as store:
        for name, length in ("barcodes", 10**11), ("indptr", 2), ("genes", 1), ("gene_names", 1):
            store.create_dataset(f"genome/{name}", (length,), "S8", chunks=(1,))


def zeros_in_feather(file):
    import pyarrow as pa

    batch = pa.record_batch([np.zeros(2**20)], names=["x"])
    options = pa.ipc.IpcWriteOptions(compression="zstd")
    with pa.ipc.new_file(file, batch.schema, options=options) as writer:
        for _ in range(80):
            writer.write(batch)


UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (3 * 10**9,) * 2)
import gpu_scan as gs
for path in sys.argv[1:]:
    try:
        print(gs.read_matrix(path).to_numpy().tolist())
    except ValueError as error:
        print(error)
"""


@pytest.mark.skipif(os.name != "posix", reason="needs setrlimit")
def test_small_files_that_claim_much_are_read_or_refused_within_3_gb(tmp_path):
    market = b"%%MatrixMarket matrix coordinate real general\n"
    files = {
        "[[1.0, 2.5], [3.0, 4.0]]": saved(far_cells),
        "unpacks to over": gzip.compress(b"0,0,0,0\n" * 2**21) * 400,
        "unpack it first": saved(zeros_in_zip),
        "declares 100,000,000,000 entries": market + b"1000 1000 100000000000\n1 1 1\n",
        "too large": market + b"20000 20000 1\n1 1 1\n",
        "line of over": gzip.compress(b"0," * 2**25),
        "19,922,945 × 4 matrix is too large": gzip.compress(b"0,0,0,0\n" * 2**20) * 19,
        "would hold over 535 MB": gzip.compress(b"0\n" * 2**20) * 17,
        "would hold over": saved(empty_hdf5),
        "would hold over 671 MB": saved(zeros_in_feather),
        "50,000 × 50,000": np.array([0, 50_000, 50_000, 0, 2], "<i4").tobytes() + b"X\0" + bytes(8),
        "was cut short": b"A\n2\n262914\n131840\n14\n2000000000\n1\n",
    }
    for number, content in enumerate(files.values()):
        (tmp_path / str(number)).write_bytes(content)
    run = python(
        UNDER_A_CAP,
        *(tmp_path / str(n) for n in range(len(files))),
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
    )
    assert run.returncode == 0, run.stderr
    for expected, line in zip(files, run.stdout.splitlines(), strict=True):
        assert expected in line


def test_the_limits_on_layers_and_growth(read, monkeypatch):
    packed = b"1,2\n3,4\n"
    for _ in range(3):
        packed = gzip.compress(packed)
    assert read(packed).shape == (2, 2)
    with pytest.raises(ValueError, match="compressed many times over"):
        read(gzip.compress(packed))
    monkeypatch.setattr("gpu_scan.files.limits.ALWAYS_UNPACKED", 1000)
    with pytest.raises(ValueError, match="more than 100 times its size"):
        read(gzip.compress(b"1,2\n" * 20_000))
