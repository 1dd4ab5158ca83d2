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


STAMPED = LOG.assign(stamp=1_300_000_000 + GENERATOR.integers(10**8, size=200))


def test_a_time_stamp_marks_a_log_and_is_never_its_value():
    edges = STAMPED[["card", "shelf", "stamp"]].to_csv(index=False, header=False)
    assert_same(after_the_advice(edges), pd.crosstab(LOG["card"], LOG["shelf"]))
    # So few lines of so many users hardly repeat a key.
    sparse = STAMPED.assign(
        card=GENERATOR.permutation(900)[:200], shelf=lambda log: log["card"] * 7
    )
    ratings = sparse[["card", "shelf", "amount", "stamp"]].to_csv(index=False, header=False)
    assert_same(after_the_advice(ratings), sparse.pivot_table("amount", "card", "shelf"))


@pytest.mark.parametrize("code", ["status", "add_to_cart_order", "session_id"])
def test_ids_and_codes_are_not_added_up(code):
    clicks = LOG.assign(event=GENERATOR.choice(["view", "buy"], 200), item_id=LOG["shelf"])
    clicks = clicks.assign(**{code: LOG["amount"]})[["buyer", "event", "item_id", code]]
    frame = after_the_advice(clicks.to_csv(index=False))
    assert_same(frame, pd.crosstab(LOG["buyer"], LOG["shelf"]))


@pytest.mark.parametrize("name", ["user_rating", "amount_paid"])
def test_a_value_may_be_named_a_little_like_a_key(name):
    log = LOG[["buyer", "article", "amount"]].rename(columns={"amount": name})
    frame = after_the_advice(log.to_csv(index=False))
    assert_same(frame, log.pivot_table(name, "buyer", "article", "sum"))


def test_counts_between_names_and_descriptions_are_no_keys():
    table = pd.DataFrame(GENERATOR.poisson(2, (40, 4)), columns=["Jan", "Feb", "Mar", "Apr"])
    table = table.rename(index="gene{}".format).rename_axis("feature")
    text = table.assign(about=[f"protein {n}" for n in range(40)]).to_csv()
    assert_same(after_the_advice(text), table)


def test_numbered_items_are_no_keys():
    answers = pd.DataFrame(GENERATOR.integers(1, 6, (30, 5))).add_prefix("item")
    np.testing.assert_array_equal(after_the_advice(answers.to_csv(index=False)), answers)


@pytest.mark.parametrize("sep", [",", " "])
@pytest.mark.parametrize("first", ["buyer", "card"])
def test_the_first_line_of_a_log_of_words_is_asked_about(first, sep):
    text = LOG[[first, "article"]].to_csv(index=False, header=False, sep=sep)
    with pytest.raises(ValueError, match="could be column labels or data"):
        gs.read_matrix(io.StringIO(text), pivot=(0, 1))
    frame = gs.read_matrix(io.StringIO(text), pivot=(0, 1), header=False)
    assert_same(frame, pd.crosstab(LOG[first], LOG["article"]))


@pytest.mark.parametrize("mark", ["NA", "n/a", "null"])
def test_a_key_that_may_mark_a_gap_is_kept_with_a_warning(mark):
    with pytest.warns(gs.ScanWarning, match=f"'{mark}' was taken for a key in 'b'"):
        frame = gs.read_matrix(io.StringIO(f"a,b\n1,glue\n2,{mark}\n"), pivot=("a", "b"))
    assert frame.loc["2", mark] == 1


@pytest.mark.parametrize("sep", [" ", "\t"])
@pytest.mark.parametrize("width", [2, 3, 4])
@pytest.mark.parametrize("nodes", [40, 3000])
@pytest.mark.parametrize("counted", [False, True])
def test_comments_above_an_edge_list_are_no_edges(sep, width, nodes, counted):
    generator = np.random.default_rng(1)
    edges = pd.DataFrame(generator.integers(1, nodes, (300, 2))).drop_duplicates()
    edges[2], edges[3] = 1 + edges.index % 5, 10**9 + generator.integers(10**7, size=len(edges))
    top = "% bip weighted\n" + f"% {len(edges)} {nodes} {nodes}\n" * counted
    frame = after_the_advice(top + edges.iloc[:, :width].to_csv(sep=sep, header=False, index=False))
    assert frame.shape == (edges[0].nunique(), edges[1].nunique())
    assert frame.sum().sum() == (len(edges) if width == 2 else edges[2].sum())


@pytest.mark.parametrize("sep", [" ", ","])
def test_numbers_in_a_comment_are_no_row(sep):
    rows = [[2.5, 1.5, 3.5], [1.5, 2.5, 3.1], [3.5, 0.5, 2.2], [2.1, 1.1, 0.7]]
    text = "# " + "\n".join(sep.join(map(str, row)) for row in rows)
    np.testing.assert_array_equal(gs.read_matrix(io.StringIO(text)), rows[1:])
