"""The caveats on a study's design. Each names a cure, and the cure works."""

import warnings

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.flags import respelt
from tests.support import studies
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
QUICK = {"sizes": "lean", "n_resamples": 39, "rng": 0}
CONTROL = np.arange(40) >= 20
GENERATOR = np.random.default_rng


def said(X, **options):
    return " ".join(gs.detect(X, **QUICK | options).caveats)


@pytest.mark.parametrize(("name", "each"), [("litter", 10), ("patient", 10), ("Donor_ID", 2)])
def test_repeated_subjects(name, each, searched):
    X, who, control = studies.repeated_samples(GENERATOR(0), (2, 4), (2, 4), each)
    options = {"control_rows": control, "row_annotations": pd.DataFrame({name: who + 100})}
    with warnings.catch_warnings(), pytest.raises(gs.ScanWarning, match=f"subjects='{name}'"):
        warnings.filterwarnings("error", "The annotation")
        gs.detect(X, **options)
    assert not searched and "subjects=" not in said(X, subjects=name, **options)
    assert f"--subjects {name}." in respelt(said(X, **options))


def test_subjects_are_named_for_flips_and_a_subtype_is_not():
    X, who, control = studies.repeated_samples(GENERATOR(0))
    sheet = pd.DataFrame({"subtype": np.where(control, "none", who % 2)})
    assert not said(X, control_rows=control, row_annotations=sheet)
    sheet["patient"] = who
    assert "subjects='patient'" in said(X, permute="flip-rows", row_annotations=sheet)


@pytest.mark.parametrize("name", ["karyotype", "citog"])
def test_a_karyotype_is_neither_a_subject_nor_a_covariate(name):
    kinds = np.repeat(["47,XY", "47,XX", "45,X", "46,XY", "46,XX"], [9, 7, 4, 12, 8])
    X = noise((40, 30)) + 3 * np.outer(np.isin(kinds, ["47,XY", "46,XY"]), np.arange(30) < 8)
    X[:20, :8] += 1
    assert not said(X, control_rows=CONTROL, row_annotations=pd.DataFrame({name: kinds}))


@pytest.mark.parametrize("name", ["litter", "patient"])
def test_subjects_are_advised_only_if_that_call_would_run(name):
    X, who, control = studies.repeated_samples(GENERATOR(0), each=3)
    gappy = pd.DataFrame({name: [None, *map("L{}".format, who[1:])]})
    whole = pd.DataFrame({name: who + 100})
    for options in (
        {"row_annotations": gappy},
        {"row_annotations": whole, "covariates": noise((len(X), 3), 1)},
    ):
        caveats = said(X, control_rows=control, **options)
        assert f"subjects='{name}'" not in caveats
        assert ("not independent" in caveats) == (name == "patient")
        with pytest.raises(ValueError, match=r"is missing|too many"):
            said(X, control_rows=control, subjects=name, **options)


@pytest.mark.parametrize(
    ("common", "rare", "is_a_slip"),
    [
        *(("control", slip, True) for slip in ("contol", "conrtol", "controll", "cantrol")),
        ("male", "mal", True),
        ("Site North", "Site Norht", True),
        *(("batch1", "batch2", False), ("batchA", "batchB", False), ("male", "female", False)),
        *(("stage III", "stage IIII", False), ("CD4+", "CD4-", False), ("lab A", "lab B", False)),
    ],
)
def test_a_level_that_looks_like_a_typing_slip(common, rare, is_a_slip):
    levels = [rare, *[common] * 19, *["other", common] * 10]
    sheet = pd.DataFrame({"kind": levels})
    for options in (
        {"control_rows": f"kind={common}"},
        {"control_rows": CONTROL, "covariates": "kind"},
        {"control_rows": CONTROL, "row_strata": "kind"},
    ):
        caveats = said(noise((40, 6)), row_annotations=sheet, **options)
        assert (f"typing slip: '{rare}' for '{common}'" in caveats) == is_a_slip


@pytest.mark.parametrize("kind", ["confounded", "categories", "wild value"])
def test_a_confounder(kind):
    X, control, covariates = studies.confounded(GENERATOR(0), kind)
    sheet = pd.DataFrame(covariates | {"score": ~control + noise((60,), 1) / 4})
    options = {"control_rows": control, "row_annotations": sheet}
    assert "covariates='z'" in (caveats := said(X, **options)) and "score" not in caveats
    assert not said(X, covariates="z", **options)


def test_deeper_cases():
    counts = GENERATOR(0).poisson(np.where(CONTROL, 1, 2)[:, None] * GENERATOR(1).gamma(2, 20, 30))
    assert (
        "about 2 times" in (caveats := said(counts, control_rows=CONTROL))
        and "'pearson'" in caveats
    )
    assert not said(counts, control_rows=CONTROL, transform="pearson")


def test_uneven_depth_in_a_small_study():
    means = np.tile([1, 2, 1.5, 1], 2)[:, None] * GENERATOR(1).gamma(2, 20, 300)
    counts, control = GENERATOR(0).poisson(means), np.arange(8) >= 4
    assert "'pearson'" in said(counts, control_rows=control)
    assert "depth" not in said(counts, control_rows=control, transform="pearson")


def test_more_gaps_in_one_group():
    gaps = GENERATOR(1).random((40, 30)) < np.where(CONTROL, 0.5, 0.05)[:, None]
    options = {"control_rows": CONTROL, "nan_policy": "omit"}
    assert "of the cases' cells are missing" in said(
        np.where(gaps, np.nan, noise((40, 30))), **options
    )
    mixed = gaps[np.arange(40).reshape(2, 20).T.ravel()]
    assert not said(np.where(mixed, np.nan, noise((40, 30))), **options)


def test_more_samples_of_each_control():
    X, who, control = studies.repeated_samples(GENERATOR(0), (1, 2), (4, 6))
    assert "samples on average" in said(X, control_rows=control, subjects=who)


def test_strata_of_one_class_or_one_sample():
    X, batches = noise((40, 30)), np.where(np.arange(40) < 6, "c", np.arange(40) % 2)
    assert "no controls in 'c'. That leaves 6 of" in said(
        X, control_rows=CONTROL, row_strata=batches
    )
    caveats = said(X, control_rows=CONTROL, row_strata=GENERATOR(0).integers(20, 80, 40))
    assert "alone in their strata" in caveats and "more controls" not in caveats


@pytest.mark.parametrize(
    ("name", "values", "words"),
    [
        ("sick", 2 - CONTROL, "which samples are controls"),
        ("n", np.arange(40) + 101, "IDs or row numbers"),
        ("patient_id", np.arange(40) ** 2, "IDs or row numbers"),
        ("flat", np.where(np.arange(40) < 8, 0.1 + 0.2, 0.3), "rounding"),
    ],
)
def test_a_column_that_is_no_data(name, values, words):
    X = pd.DataFrame(noise((40, 30))).add_prefix("g").assign(**{name: values})
    caveats = said(X, control_rows=CONTROL)
    assert words in caveats and f"drop_columns=['{name}']" in caveats
    assert not said(X, control_rows=CONTROL, drop_columns=[name])
    assert words in said(X.T, control_columns=CONTROL)


def test_small_counts_in_a_small_study_are_no_labels_or_ids():
    counts = GENERATOR(0).poisson(GENERATOR(1).gamma(0.5, 2, 3000), (6, 3000))
    assert "no data" not in said(counts, control_rows=np.arange(6) >= 3, transform="pearson")


def test_clean_studies_seldom_get_a_caveat():
    trials, warned = 100, 0
    for seed in range(trials):
        X, control, sheet = studies.clean(GENERATOR(seed), 20, 2 * (seed % 2), seed % 4 == 1)
        warned += bool(
            said(X, control_rows=control, row_annotations=sheet, sizes=(8, 8), restarts=1)
        )
    assert warned <= binomial_bounds(trials, 0.05)[1]


def test_one_side_is_said_only_when_nothing_is_found():
    X = noise((40, 30)) - 3 * np.outer(~CONTROL, np.arange(30) < 8)
    for function in gs.detect, gs.find_blocks:
        texts = [
            str(function(X, control_rows=CONTROL, alternative=a, **QUICK))
            for a in ("greater", "less")
        ]
        assert "low values were not sought" in texts[0] and "not sought" not in texts[1]
