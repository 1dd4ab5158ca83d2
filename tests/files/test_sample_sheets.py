"""Sample sheets as people keep them, and the ways to name controls."""

import json

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import FOUR_SIZES, saved
from tests.support.matrices import noise

QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 19, "rng": 0}
NAMES = [f"S{i}" for i in range(24)]
FACTS = pd.DataFrame({"condition": ["well", "ill"] * 12, "batch": [*"a" * 12, *"b" * 12]}, NAMES)
WELL = (FACTS["condition"] == "well").tolist()
X = pd.DataFrame(noise((24, 5)), NAMES)
OTHERS = pd.DataFrame({"condition": "ill", "batch": "c"}, ["S99"])
SHEET = pd.concat([OTHERS, FACTS[::-1]]).assign(age=40).rename_axis("sample")
R_STYLE = SHEET.reset_index().set_axis(range(1, 26))
FILES = {
    "wide": SHEET.to_csv(),
    "IDs last": SHEET.reset_index().iloc[:, ::-1].to_csv(index=False, sep=";"),
    "QIIME": SHEET.rename_axis("#SampleID")
    .to_csv(sep="\t")
    .replace("\n", "\n#q2:types\tcategorical\tcategorical\tnumeric\n", 1),
    "write.csv": R_STYLE.to_csv(quoting=2),
    "write.table": SHEET.to_csv(sep=" ", quoting=2, index_label=False),
    "titled, in UTF-16": ("Run 3\n\n" + SHEET.to_csv()).encode("utf-16"),
    "workbook": saved(SHEET.to_excel),
}


def design(X, **options):
    given = gs.detect(X, **options, **QUICK).options
    return given["control_rows"], given.get("row_strata")


@pytest.mark.parametrize("form", FILES)
def test_a_file_names_controls_and_strata(form, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    content = FILES[form]
    (tmp_path / "sheet").write_bytes(content.encode() if isinstance(content, str) else content)
    named = {"control_rows": "condition=well", "row_strata": "batch"}
    assert design(X, row_annotations="sheet", **named) == (WELL, list(FACTS["batch"]))
    X.add_prefix("g").T.to_csv("X.csv")
    for strata in "batch", "sheet":
        flags = (
            f"--column-annotations sheet --control-columns condition=well --column-strata {strata}"
        )
        assert main(f"detect X.csv --json --sizes 2x2 --n-resamples 19 {flags}".split()) == 0
        options = json.loads(capsys.readouterr().out)["options"]
        assert (options["control_columns"], options["column_strata"]) == (
            WELL,
            list(FACTS["batch"]),
        )


def test_every_way_to_name_the_controls():
    mask, labels = pd.Series(WELL, NAMES), NAMES[::2]
    for given in WELL, np.array(WELL, int), mask[::-1], labels, pd.Index(labels), ",".join(labels):
        assert design(X, control_rows=given)[0] == WELL
    for sheet in SHEET, R_STYLE:
        assert design(X, row_annotations=sheet, control_rows="condition=well")[0] == WELL
    coded = FACTS.assign(dose=[0.0, 5] * 12)
    record = gs.detect(X.join(coded["dose"]), control_rows="dose=0", **QUICK).to_dict()
    assert (record["controls"], record["shape"]) == (WELL, [24, 5])
    assert design(X.set_index(FACTS["condition"]), control_rows="condition=well")[0] == WELL


@pytest.mark.parametrize(
    ("ours", "theirs"), [(int, str), (str, int), (str, float), ("{:03}".format, int)]
)
def test_ids_may_be_numbers_on_one_side_and_are_not_rs_row_numbers(ours, theirs, tmp_path):
    numbers = range(1, 25)
    sheet = FACTS.assign(animal=list(map(theirs, numbers)))[::-1].set_axis(numbers)
    sheet.to_csv(tmp_path / "sheet")
    for given in sheet, tmp_path / "sheet":
        frame = X.set_axis(list(map(ours, numbers)))
        assert design(frame, row_annotations=given, control_rows="condition=well")[0] == WELL


@pytest.mark.parametrize(
    ("sheet", "message"),
    [
        (SHEET.drop("S3"), "no entry for the rows 'S3'"),
        (SHEET.T, "other axis"),
        (pd.concat([SHEET, OTHERS.set_axis(["S2"])]), "'S2' more than once"),
        (SHEET.assign(condition=SHEET["condition"].mask(SHEET.index == "S5")), "missing for 'S5'"),
        (SHEET.replace("well", "fine"), "no category of 'condition'.*'fine', 'ill'"),
        (FACTS.assign(own=NAMES, mate=NAMES[::-1]).reset_index(drop=True), "both 'own' and 'mate'"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_in_a_sheet_is_named(sheet, message):
    with pytest.raises(ValueError, match=message):
        design(X, row_annotations=sheet, control_rows="condition=well")


def test_a_reordered_sheet_is_not_matched_to_an_array():
    sheet = FACTS.reset_index(drop=True)
    assert design(X.to_numpy(), row_annotations=sheet, control_rows="condition=well")[0] == WELL
    with pytest.raises(ValueError, match=r"reset_index.*sort_index"):
        design(X.to_numpy(), row_annotations=sheet[::-1], control_rows="condition=well")


@pytest.mark.parametrize(("name", "typo"), [("condition", "Well "), ("batch", "A")])
@pytest.mark.filterwarnings("ignore:Among the strata")
def test_levels_that_differ_only_in_case_or_blanks_get_a_caveat(name, typo):
    sheet = FACTS.copy()
    sheet.loc["S0", name] = typo
    with pytest.warns(gs.ScanWarning, match=f"'{typo}' and .* differ only in case or blanks"):
        design(X, row_annotations=sheet, control_rows="condition=well", row_strata="batch")
