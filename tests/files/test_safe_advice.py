"""A line is never doubted for its size, and advice works as it is pasted."""

import io
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import python
from tests.support.messy_tables import advised, following_advice
from tests.support.small_table import TABLE, tsv

seeds = pytest.mark.parametrize("seed", range(3))
WORDS = [a + b + c for a in "BCDFG" for b in ("al", "en", "om", "ur") for c in ("ate", "ine", "ol")]


def outcome_of(frame):
    return following_advice(frame.to_csv().encode())


def on_the_command_line(content, folder, capsys):
    """What `detect` says of the file, once every flag that it advised has been pasted."""
    (folder / "table").write_bytes(content)
    command = ["detect", str(folder / "table"), "--n-resamples", "19", "--sizes", "2x2"]
    for _ in range(4):
        status, said = main(command), capsys.readouterr()
        if not status:
            return re.search(r"Read \S+: (.*)", said.out + said.err)[1]
        flags = re.findall(
            r"--(?:drop-\w+|label-column)[ =](?:'[^']*'|[^\s.]+)|--header\b(?!-)", said.err
        )
        assert flags, said.err
        command += shlex.split(" ".join(flags))
    pytest.fail(f"The advice leads in a circle: {said.err}")


@seeds
@pytest.mark.parametrize("turned", [False, True])
@pytest.mark.parametrize("factor", [1e-4, 5000, 1e6])
@pytest.mark.parametrize("places", [[0], [0, 1], [17, 19], [59]], ids=str)
def test_a_line_of_another_size_is_data(seed, turned, factor, places):
    generator = np.random.default_rng(seed)
    X = np.exp(generator.normal(14, 0.7, (70, 1)) + generator.normal(0, 0.6, (70, 60)))
    X[:, places] *= factor
    frame = pd.DataFrame(X.round(2), [f"P{i}" for i in range(70)], WORDS)
    frame = frame.T if turned else frame
    pd.testing.assert_frame_equal(gs.read_matrix(io.StringIO(frame.to_csv())), frame)


@seeds
def test_a_named_first_column_of_large_counts_is_data(seed):
    X = np.random.default_rng(seed).poisson([90_000, 400, 300, 800], (9, 4))
    frame = pd.DataFrame(X, columns=["albumin", "insulin", "leptin", "renin"])
    np.testing.assert_array_equal(gs.read_matrix(io.StringIO(frame.to_csv(index=False))), X)


@seeds
@pytest.mark.parametrize("name", ["time", "conc", "tax"])
def test_names_that_are_often_measured_raise_nothing(seed, name):
    X = np.random.default_rng(seed).poisson(20, (12, 4)) * [1, 100, 1, 1]
    assert not outcome_of(pd.DataFrame(X, WORDS[:12], ["mass", name, "pH", "area"])).messages


@seeds
def test_totals_that_grow_over_a_year_are_one_family(seed):
    generator = np.random.default_rng(seed)
    days = [f"{day.month}/{day.day}/21" for day in pd.date_range("2021-02-01", periods=300)]
    totals = (generator.uniform(1, 9, (25, 1)) * np.arange(300) ** 3).astype(int)
    frame = pd.DataFrame(totals, WORDS[:25], days)
    for name in ("Lat", "Long"):
        frame.insert(0, name, generator.uniform(-60, 60, 25).round(3))
    outcome = outcome_of(frame)
    assert outcome.options == {"drop_columns": ["Long", "Lat"]}
    np.testing.assert_array_equal(outcome.frame, totals)


@seeds
def test_an_empty_column_before_the_samples_is_named(seed):
    X = np.random.default_rng(seed).integers(0, 3, (40, 12))
    frame = pd.DataFrame(X, WORDS[:40]).add_prefix("case ")
    frame.insert(0, "extent", "NA")
    frame.insert(0, "band", "short arm")
    np.testing.assert_array_equal(outcome_of(frame).frame, X)


def test_an_estimates_bounds_are_named():
    level = np.random.default_rng(0).gamma(1, 9, 30)
    frame = pd.DataFrame(
        {"TPM": level, "TPM_conf_lo": level / 2, "TPM_conf_hi": 2 * level}, WORDS[:30]
    )
    assert "'TPM_conf_lo', 'TPM_conf_hi'" in outcome_of(frame).messages[0]


def test_no_list_is_offered_that_would_drop_most_of_a_table(read):
    frame = pd.DataFrame(
        {"year": range(2001, 2013), "batch": [1, 2] * 6, "mass": np.arange(12) ** 1.5}, WORDS[:12]
    )
    with pytest.raises(ValueError, match="most of the columns") as caught:
        read(frame.to_csv())
    assert not advised(str(caught.value))


NAMES = st.text("ab 1'\"\\,*?[]-=$.;é\t", min_size=1, max_size=6).map("x{}".format)


@given(NAMES)
@example("Curator  remark")
@example("-flag")
@example("3")
@example("S*")
@example("sizes=2")
def test_any_name_can_be_pasted_into_python(name):
    outcome = following_advice(tsv(right={name: "seen"}).encode())
    pd.testing.assert_frame_equal(outcome.frame, TABLE)


@pytest.mark.parametrize(
    "name",
    ["two  blanks", "it's", 'a "b"', "a, b", "-flag", "3", "S*", "$HOME", "a\\b", "rng=1", "end."],
)
def test_any_name_can_be_pasted_into_a_shell(name, tmp_path, capsys):
    said = on_the_command_line(tsv(right={name: "seen"}).encode(), tmp_path, capsys)
    assert said.startswith("7 × 4")


def _with_flags():
    frame = TABLE.astype(int).set_axis([21, 25, 23, 28], axis=1).rename_axis("Accession")
    for place in 4, 3, 2, 1:
        frame.insert(place, "call", list("APPAPAP"), allow_duplicates=True)
    return frame.reset_index().set_axis(WORDS[:7]).to_csv(index_label="Description")


AWKWARD = {
    "labels last": TABLE.assign(gene=TABLE.index).to_csv(index=False),
    "numbered samples with flags": _with_flags(),
    "empty rows with stray commas": TABLE.to_csv(sep=";", decimal=",") + ";;;;,,,\n" * 3,
}


@pytest.mark.parametrize("kind", AWKWARD)
def test_awkward_files_end_right_with_their_labels(kind, tmp_path, capsys):
    frame = following_advice(AWKWARD[kind].encode()).frame
    np.testing.assert_array_equal(frame, TABLE)
    assert list(frame.index) in (list(TABLE.index), WORDS[:7])
    said = on_the_command_line(AWKWARD[kind].encode(), tmp_path, capsys)
    assert said.startswith("7 × 4") and "row labels from" in said


@pytest.mark.parametrize("error", ["#DIV/0!", "#VALUE!", "#NAME?"])
def test_a_row_that_begins_with_a_spreadsheets_error_is_no_comment(error):
    frame, expected = TABLE.astype(object).assign(gene=TABLE.index), TABLE.to_numpy(copy=True)
    frame.iloc[2, 0], expected[2, 0] = error, np.nan
    text = frame.to_csv(index=False).encode()
    np.testing.assert_array_equal(following_advice(text).frame, expected)


@pytest.mark.parametrize("cell", ["(9.5)", "9.5-", "12%", "$7"])
def test_a_number_in_another_spelling_is_not_offered_as_missing(cell):
    frame = TABLE.astype(object)
    frame.iloc[2, 1] = cell
    outcome = outcome_of(frame)
    assert outcome.frame is None and repr(cell) in outcome.messages[0] and not outcome.options


@pytest.mark.parametrize("columns", ["S*", ["S2", "S4"], [3]], ids=str)
def test_choosing_columns_leaves_the_row_labels(read, columns):
    places = [("" if i % 3 else f"shire {WORDS[i]}", WORDS[-1 - i]) for i in range(7)]
    text = TABLE.set_axis(pd.MultiIndex.from_tuples(places, names=["shire", "land"])).to_csv()
    assert list(read(text, columns=columns).index) == list(read(text).index) == places


def test_a_matrix_within_an_r_list(tmp_path):
    rdata, path = pytest.importorskip("rdata"), tmp_path / "study.RData"
    frame = TABLE.reset_index(drop=True)
    rdata.write_rda(path, {"study": {"x": frame, "y": np.arange(7.0)}})
    for sheet in None, "study", "study$x":
        np.testing.assert_array_equal(gs.read_matrix(path, sheet=sheet), TABLE)
    rdata.write_rda(path, {"study": {"x": frame, "z": 2 * frame}})
    with pytest.raises(ValueError, match=r"study\$x.*study\$z"):
        gs.read_matrix(path, sheet="study")
    np.testing.assert_array_equal(gs.read_matrix(path, sheet="study$z"), 2 * TABLE)


def test_a_pyarrow_that_cannot_be_imported_stops_no_text_file(tmp_path):
    (tmp_path / "pyarrow").mkdir()
    (tmp_path / "pyarrow" / "__init__.py").write_text("raise ImportError('built for NumPy 1')")
    X = np.random.default_rng(0).poisson(9, (3000, 6))
    np.savetxt(tmp_path / "long.csv", X, "%d", ",")
    code = (
        "import sys; sys.path.insert(0, sys.argv[1]); import gpu_scan as gs; "
        "print(gs.read_matrix(sys.argv[1] + '/long.csv').to_numpy().sum())"
    )
    run = python(code, tmp_path)
    assert run.returncode == 0 and float(run.stdout) == X.sum(), run.stderr
