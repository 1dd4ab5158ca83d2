"""The ways to say which batch each line is in."""

import json
import re

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import FOUR_SIZES, assert_same_result
from tests.support.matrices import noise

BATCH = pd.Series(list("aabbabaabbab"), [f"sé {i}" for i in range(12)], name="batch")
PANEL = pd.Series([1, 1, 2, 1, 2, 2], list("uvwxyz"), name="panel")
FRAME = pd.DataFrame(noise((12, 6)), BATCH.index, PANEL.index)
QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 39, "rng": 0}


@pytest.fixture(scope="module")
def expected():
    return gs.detect(FRAME, row_strata=list(BATCH), column_strata=PANEL.to_numpy(), **QUICK)


def test_every_form_gives_the_same_test(expected):
    import anndata

    levels = FRAME.set_index(BATCH, append=True).T.set_index(PANEL, append=True).T
    annotated = anndata.AnnData(FRAME, BATCH.astype("category").to_frame(), PANEL.to_frame())
    for X, rows, columns in (
        (FRAME, BATCH.sort_values(), PANEL[::-1]),
        (FRAME, BATCH[::-1].to_dict(), pd.Categorical(PANEL)),
        (FRAME.to_numpy(), BATCH.reset_index(drop=True)[::-1].to_dict(), tuple(PANEL)),
        (levels, "batch", "panel"),
        (annotated, "batch", "panel"),
    ):
        result = gs.detect(X, row_strata=rows, column_strata=columns, **QUICK)
        np.testing.assert_array_equal(result.null_distribution, expected.null_distribution)
        assert result.options == expected.options
    assert "in 2 row and 2 column strata" in str(expected)


def test_repeated_labels_and_a_single_stratum():
    frame = FRAME.set_axis(list(BATCH))
    by_label = gs.detect(frame, row_strata={"b": "late", "a": "early"}, **QUICK)
    by_place = gs.detect(frame, row_strata=pd.Series(list(BATCH), frame.index), **QUICK)
    np.testing.assert_array_equal(by_label.null_distribution, by_place.null_distribution)
    one = gs.detect(FRAME, row_strata=["a"] * 12, **QUICK)
    np.testing.assert_array_equal(
        one.null_distribution, gs.detect(FRAME, **QUICK).null_distribution
    )


@pytest.mark.parametrize(
    ("strata", "message"),
    [
        (BATCH[2:], "no entry for the rows 'sé 0', 'sé 1'"),
        (BATCH.rename({"sé 3": "typo"}), "'sé 3'.*match none of the rows: 'typo'"),
        (BATCH.reset_index(drop=True), "no entry.*and 2 more"),
        (pd.concat([BATCH, pd.Series({"sé 4": "c"})]), "lists 'sé 4' more than once"),
        (BATCH.mask(BATCH.index == "sé 5"), "missing for the rows 'sé 5'"),
        ([None, *BATCH[1:]], "missing for the rows 'sé 0'"),
        (list(BATCH)[1:], "11 labels, but X has 12 rows"),
        ("batch", "names no annotation"),
        (BATCH.to_frame(), "not a DataFrame"),
    ],
)
def test_bad_strata_are_named(strata, message):
    with pytest.raises(ValueError, match=f"row_strata.*{message}"):
        gs.detect(FRAME, row_strata=strata)


def test_strata_that_leave_little_to_shuffle_get_a_caveat():
    with pytest.warns(gs.ScanWarning, match="12 rows into 12 strata.*little to shuffle"):
        result = gs.detect(FRAME, permute="columns", row_strata=range(12), **QUICK)
    assert (result.pvalue, len(result.caveats)) == (1, 1)


FILES = {
    "csv": BATCH.to_csv().encode(),
    "headerless": BATCH[::-1].to_csv(header=False, sep="\t").encode(),
    "excel": ("Batches;\r\n\r\nsample;batch\r\n" + BATCH.to_csv(header=False, sep=";")).encode(
        "utf-16"
    ),
    "decomposed accents": BATCH.to_csv().replace("é", "e\u0301").encode(),
    "write.table": BATCH.to_csv(sep=" ", quoting=2, index_label=False).encode(),
}


@pytest.mark.parametrize("form", FILES)
def test_the_flags_take_a_file(expected, form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("X.csv")
    (tmp_path / "rows").write_bytes(FILES[form])
    PANEL.to_csv("columns")
    flags = (
        "--row-strata rows --column-strata columns --sizes 2x2,2x3,3x2,3x3 --restarts 1 --seed 0"
    )
    assert main(["detect", "X.csv", "--json", "--n-resamples", "39", *flags.split()]) == 0
    record = json.loads(capsys.readouterr().out)
    record["options"]["column_strata"] = list(map(int, record["options"]["column_strata"]))
    assert_same_result(gs.Result.from_dict(record), expected)


@pytest.mark.parametrize(
    ("content", "flags", "message"),
    [
        (BATCH[1:].to_csv(), "", "--row-strata has no entry for the rows 'sé 0'"),
        (BATCH.replace("b", "NA").to_csv(), "", "is missing for the rows 'sé 2'"),
        (BATCH.to_frame("site").assign(sex="f").to_csv(), "", "'site', 'sex'.*--row-annotations"),
        ("", "", "It is empty"),
        (BATCH.to_csv(), "--out strata.csv", "overwrite the --row-strata file"),
    ],
)
def test_a_bad_file_gives_one_line(content, flags, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("X.csv")
    (tmp_path / "strata.csv").write_text(content, encoding="utf-8")
    assert main(["detect", "X.csv", "--row-strata", "strata.csv", *flags.split()]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert re.search(message, line)
