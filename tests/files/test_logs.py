"""Logs and edge lists, and advice that must not lead to a matrix of one column."""

import ast
import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs

GENERATOR = np.random.default_rng(0)
LOG = pd.DataFrame(
    {
        "card": GENERATOR.integers(500, 520, 200),
        "buyer": GENERATOR.choice(list("pqrstuvw"), 200),
        "day": GENERATOR.choice(pd.date_range("2031-01-01", periods=40).astype(str), 200),
        "article": GENERATOR.choice(["glue", "rope", "oil", "tape", "wire"], 200),
        "shelf": GENERATOR.integers(1, 30, 200),
        "amount": GENERATOR.integers(1, 9, 200),
    }
)


def after_the_advice(text):
    """Read a text, and take the first option in each message until none is left."""
    options = {}
    for _ in range(4):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("error")
                return gs.read_matrix(io.StringIO(text), **options)
        except (ValueError, gs.ScanWarning) as said:
            name, value = re.search(r"(\w+)=(\(.*?\)|\[.*?\]|\w+) \(--", str(said)).groups()
            options[name] = ast.literal_eval(value)
    raise AssertionError(options)


def assert_same(frame, expected):
    expected = expected.rename(index=str, columns=str)
    assert frame.shape == expected.shape
    np.testing.assert_array_equal(frame.loc[expected.index, expected.columns], expected)


@pytest.mark.parametrize(
    "names",
    [["card", "day", "article"], ["card", "shelf"], ["buyer", "shelf"], ["card", "article"]],
)
def test_the_advice_counts_the_lines_of_a_log(names):
    frame = after_the_advice(LOG[names].to_csv(index=False))
    assert_same(frame, pd.crosstab(LOG[names[0]], LOG[names[-1]]))


def test_the_advice_adds_up_repeated_pairs():
    frame = after_the_advice(LOG[["buyer", "article", "amount"]].to_csv(index=False))
    assert_same(frame, LOG.pivot_table("amount", "buyer", "article", "sum"))


def test_an_edge_list_with_no_header_and_a_log_with_no_numbers():
    edges = LOG[["card", "shelf"]].to_csv(index=False, header=False, sep=" ")
    assert after_the_advice(edges).to_numpy().sum() == 200
    assert gs.read_matrix(io.StringIO(edges), columns="*").shape == (200, 2)
    words = LOG[["buyer", "article"]].to_csv(index=False)
    with pytest.raises(ValueError, match="name two keys in pivot="):
        gs.read_matrix(io.StringIO(words))
    frame = gs.read_matrix(io.StringIO(words), pivot=("buyer", "article"))
    assert_same(frame, pd.crosstab(LOG["buyer"], LOG["article"]))


def test_lines_of_data_are_never_more_header():
    text = LOG[["card", "day", "article"]].to_csv(index=False)
    assert gs.read_matrix(io.StringIO(text), drop_columns=["day", "article"]).shape == (200, 1)


def test_stray_numbers_above_the_header_are_skipped():
    table = pd.DataFrame(np.random.default_rng(1).random((40, 6)).round(2)).add_prefix("Share ")
    table = table.rename(index="K{}".format).rename_axis("Item")
    assert_same(after_the_advice("90,12,5,700,1.5,,\n" + table.to_csv()), table)


def test_accessions_and_left_and_right_are_data():
    organs = ["Thalamus", "Caudate", "Putamen", "Amygdala", "Accumbens-area"]
    columns = [f"{side}-{organ}" for side in ("Left", "Right") for organ in organs]
    rows = [f"Q{i % 10}{'BCFHJK'[i % 6]}R{i:02}" for i in range(59)] + ["B2MZ41"]
    table = pd.DataFrame(np.random.default_rng(2).normal(900, 50, (60, 10)).round(1), rows, columns)
    assert_same(gs.read_matrix(io.StringIO(table.to_csv())), table)


@pytest.mark.parametrize(
    ("held", "words"),
    [
        (b"ExpressionSet", "Biobase::pData"),
        (b"RangedSummarizedExperiment", "colData"),
        (b"", "only R"),
    ],
)
def test_an_r_object_that_cannot_be_parsed_is_not_called_damaged(held, words):
    pytest.importorskip("rdata")
    # After the versions comes type 240, a persistent reference, which only R can restore.
    data = b"X\n" + np.array([2, 0x40300, 0x20300, 240], ">i4").tobytes() + held
    with pytest.raises(ValueError, match=words) as raised:
        gs.read_matrix(io.BytesIO(data))
    assert "damaged" not in str(raised.value)


def test_a_sheet_that_matches_nothing_shows_its_nearest_column():
    runs = [f"M{i}" for i in range(1, 21)]
    X = pd.DataFrame(np.eye(20), columns=[f"{run} Razor Intensity" for run in runs])
    sheet = pd.DataFrame({"donor": range(101, 121), "run": runs, "group": ["well", "ill"] * 10})
    with pytest.raises(ValueError, match="In 'run' it has 'M1'"):
        gs.detect(X, column_annotations=sheet, control_columns="group=well")


def test_keys_that_differ_only_in_case_get_a_warning():
    with pytest.warns(gs.ScanWarning, match="'glue' and 'Glue'"):
        gs.read_matrix(io.StringIO("a,b\n1,glue\n2,Glue\n"), pivot=("a", "b"))
