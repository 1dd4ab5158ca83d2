"""The option `covariates`."""

import json

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.freedman_lane import FreedmanLane
from gpu_scan.nulls.table import NULLS
from gpu_scan.search.philox import key_from
from tests.support import studies
from tests.support.helpers import assert_same_result, binomial_bounds, drawn, evidence
from tests.support.matrices import noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
X, CONTROL, _GIVEN = studies.confounded(np.random.default_rng(0), genes=40)
AGE, SEX, BATCH = _GIVEN["z"], np.array(["f", "m", "m"] * 20), np.arange(60) % 4
IDS = [f"S{i}" for i in range(60)]
SHEET = pd.DataFrame({"age": AGE, "sex": SEX}, IDS)
QUICK = {"control_rows": CONTROL, "sizes": "lean", "n_resamples": 39, "rng": 0}


def residuals(values, design):
    """Fit each column on the rows that it has, and give it variance 1."""
    left = np.full(values.shape, np.nan)
    for own, column in zip(left.T, values.T, strict=True):
        kept = ~np.isnan(column)
        own[kept] = (
            column[kept] - design[kept] @ np.linalg.lstsq(design[kept], column[kept], None)[0]
        )
    return left / np.nanstd(left, axis=0)


def test_the_values_scanned_are_the_residuals():
    gappy, pair = np.where(noise(X.shape, 1) > 1.3, np.nan, X), np.arange(60) % 15
    gappy[:, 0] = X[:, 0]
    options = {"transform": "identity", "decorrelate": False, "nan_policy": "omit"} | QUICK
    result = gs.detect(gappy, covariates={"age": AGE, "b": BATCH > 1}, row_strata=pair, **options)
    expected = residuals(gappy, np.column_stack([AGE, BATCH > 1, np.eye(15)[pair]]))
    np.testing.assert_allclose(result.scanned, expected, atol=1e-8)


def test_for_an_older_checkpoint_a_null_matrix_is_the_fit_of_shuffled_residuals(backend):
    given = {"control_rows": tuple(CONTROL), "row_strata": tuple(BATCH), "transform": "identity"}
    covariates = ("age", tuple(AGE)), ("sex", tuple(SEX))
    null, key = FreedmanLane(Options(covariates=covariates, **given)), key_from(7)
    tables = null.tables(Matrix(X), null.prepare(Matrix(X), key), key)
    plain = Controls(Options(**given))
    tracing = plain.tracing(Matrix(np.zeros((60, 1))), key).tables
    orders = plain.sources(np, [], tracing, np.arange(1, 4), key)[..., 0]
    design = np.column_stack([AGE, SEX == "m", np.eye(4)[BATCH]])
    pool = tables["pool"].astype(float)
    expected = [(residuals(pool[order], design) * pool.std(axis=0))[:30] for order in orders]
    np.testing.assert_allclose(drawn(backend, X[:30], null, tables, [1, 2, 3]), expected, atol=3)


def test_it_is_the_same_everywhere_and_for_columns(every_backend):
    options = {"control_columns": CONTROL[::4], "covariates": AGE[::4], "restarts": 1, "rng": 0}
    options |= {"sizes": (3, 2), "n_resamples": 19}
    result = gs.detect(X[::4, :7].T, backend=every_backend, batch=5, **options)
    assert_same_result(result, gs.detect(X[::4, :7].T, backend="numpy", rng=0, **result.options))


@pytest.mark.parametrize("kind", ["confounded", "skewed", "categories"])
def test_level(kind):
    trials, rejected = 120, np.zeros(2)
    options = {"sizes": [(16, 4), (30, 4)], "restarts": 1, "n_resamples": 19, "n_jobs": 1}
    for seed in range(trials):
        values, control, given = studies.confounded(np.random.default_rng(seed), kind, genes=20)
        if kind == "skewed":
            # So strong an effect is far from straight in the ranks.
            values[:, :4] += 3 * given["z"][:, None] / given["z"].std()
        call = options | {"control_rows": control, "rng": seed}
        rejected += [evidence(values, covariates=c, **call).significant for c in (given, None)]
    assert rejected[0] <= binomial_bounds(trials, 0.05)[1] < rejected[1]


@pytest.mark.parametrize("kind", ["noisy batch", "spread"])
def test_level_when_the_spread_follows_a_covariate(kind, monkeypatch):
    trials, options = 200, {"sizes": (6, 6), "restarts": 4, "n_resamples": 19, "n_jobs": 1}

    def rejections():
        for seed in range(trials):
            values, control, given = studies.confounded(np.random.default_rng(seed), kind, genes=40)
            call = options | {"control_rows": control, "covariates": given, "decorrelate": False}
            yield evidence(values, rng=seed, **call).significant

    by_odds = sum(rejections())
    monkeypatch.setitem(NULLS, "covariates", FreedmanLane)
    assert by_odds <= binomial_bounds(trials, 0.05)[1] < sum(rejections())


@pytest.mark.parametrize("kind", ["wild value", "interaction", "wide"])
def test_level_when_a_straight_line_does_not_give_the_odds(kind):
    trials, rejected = 60, 0
    for seed in range(trials):
        values, control, given = studies.confounded(np.random.default_rng(seed), kind, genes=30)
        options = {"sizes": (30, 6), "transform": "identity", "n_resamples": 19, "n_jobs": 1}
        result = evidence(values, control_rows=control, covariates=given, rng=seed, **options)
        rejected += result.significant
    assert rejected <= binomial_bounds(trials, 0.05)[1]


@pytest.mark.parametrize("raised", [30, 15])
@pytest.mark.parametrize("seed", range(3))
def test_the_oldest_cases_stay_in_the_block(seed, raised):
    values, _, given = studies.confounded(np.random.default_rng(seed), genes=40)
    values[:raised, -5:] += 10
    result = gs.detect(values, covariates=given, **QUICK)
    assert result.block.rows.tolist() == [*range(raised)]
    assert (result.members()["confidence"][:raised] > 0.5).all()


def test_a_category_with_no_controls_is_named_and_left_out_of_the_block():
    values = noise(X.shape) + 3 * np.outer(~CONTROL, np.arange(40) < 8)
    result = gs.detect(values, covariates={"site": np.where(np.arange(60) < 9, "c", SEX)}, **QUICK)
    assert "'site=c'" in result.caveats[0] and result.block.rows.tolist() == [*range(9, 30)]


@pytest.mark.parametrize("gap", [40, 400])
def test_covariates_that_nearly_decide_the_groups_get_a_caveat(gap):
    values, _, given = studies.confounded(np.random.default_rng(0), gap=gap, genes=20)
    assert "nearly decide" in gs.detect(values, covariates=given, **QUICK).caveats[0]


@pytest.mark.parametrize("shift", [2, 1000])
def test_a_block_is_found_and_not_the_genes_that_follow_age(tmp_path, shift):
    values = X + shift * np.outer(~CONTROL, np.arange(40) >= 34)
    options = QUICK | {"covariates": SHEET.reset_index(drop=True), "checkpoint": tmp_path / "run"}
    found = gs.find_blocks(values, **options)
    assert len(found) == 1 and found[0].block.columns.tolist() == [*range(34, 40)]
    assert not found[0].exact and "approximate" in str(found) and "Berrett" in found.methods()
    assert "age (a number), sex (2 categories)" in str(found)
    found.save(tmp_path / "found.json")
    assert str(loaded := gs.load_result(tmp_path / "found.json")) == str(found)
    assert (
        loaded.plot(values).axes and gs.find_blocks(values, **options).to_dict() == found.to_dict()
    )
    with pytest.raises(ValueError, match="differs in its covariates"):
        gs.find_blocks(values, **options | {"covariates": AGE})


def test_every_way_to_give_them(tmp_path, capsys):
    frame = pd.DataFrame(X, IDS).add_prefix("g")
    expected = gs.detect(frame, covariates={"age": AGE, "sex": SEX}, **QUICK)
    SHEET.assign(well=CONTROL)[::-1].to_csv(tmp_path / "sheet.csv", sep=";", decimal=",")
    for data, given in (
        (frame, {"covariates": SHEET[::-1]}),
        (frame, {"covariates": SHEET.rename_axis("sample").reset_index()[::-1]}),
        (frame, {"covariates": {"age": SHEET.age[::-1], "sex": SEX}}),
        (frame, {"covariates": ["age", "sex"], "row_annotations": tmp_path / "sheet.csv"}),
        (frame.join(SHEET), {"covariates": ["age", "sex"]}),
        (frame.join(SHEET), {"covariates": SHEET}),
    ):
        result = gs.detect(data, **given, **QUICK)
        assert_same_result(result, expected, ["options"])
        assert_same_result(result, gs.detect(data, rng=0, **result.options))
    frame.to_csv(tmp_path / "X.csv")
    flags = "--control-rows well=True --covariates age,sex --sizes lean --n-resamples 39 --seed 0"
    files = [tmp_path / "X.csv", "--row-annotations", tmp_path / "sheet.csv", "--json"]
    assert main(["detect", *map(str, files), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["null_distribution"] == [*expected.null_distribution]


def test_with_subjects_they_are_averaged_too():
    who, options = np.arange(60) // 2, QUICK | {"transform": "identity"}
    result = gs.detect(X, subjects=who, covariates={"age": AGE, "sex": SEX}, **options)
    means = pd.DataFrame({"age": AGE, "m": SEX == "m"}).groupby(who).mean()
    options["control_rows"] = CONTROL[::2]
    plain = gs.detect((X[::2] + X[1::2]) / 2, covariates=means, **options)
    np.testing.assert_allclose(result.null_distribution, plain.null_distribution, atol=1e-3)


def test_codes_are_not_fitted_as_a_number_in_silence():
    assert "may be codes" in gs.detect(X, covariates=BATCH, **QUICK).caveats[0]
    for given, reading in (
        (pd.Categorical(BATCH), "4 categories"),
        ({"batch:categories": BATCH}, "batch (4 categories)"),
        (BATCH * 1.0, "a number"),
    ):
        result = gs.detect(X, covariates=given, **QUICK)
        assert reading in str(result) and not result.caveats


@pytest.mark.parametrize("codes", ["1234", "1246", ["0.5", "1", "2", "4"]])
def test_text_is_categorical(codes):
    sheet = pd.DataFrame({"batch": np.array(list(codes))[BATCH], "age": AGE.round().astype(str)})
    for given in ["batch", "age"], sheet:
        result = gs.detect(X, row_annotations=sheet, covariates=given, **QUICK)
        assert "batch (4 categories), age (a number)" in str(result) and not result.caveats


@pytest.mark.parametrize(("codes", "guess"), [("1234", "4 categories"), ("1246", "a number")])
def test_a_few_whole_numbers_in_a_file_get_a_caveat_with_the_way_to_choose(
    codes, guess, tmp_path, capsys
):
    sheet = SHEET.assign(batch=np.array(list(codes))[BATCH], well=CONTROL)
    sheet.to_csv(tmp_path / "sheet.csv")
    pd.DataFrame(X, IDS).add_prefix("g").to_csv(tmp_path / "X.csv")

    def printed(covariates):
        files = [tmp_path / "X.csv", "--row-annotations", tmp_path / "sheet.csv"]
        flags = f"--control-rows well=True --sizes lean --n-resamples 19 --covariates {covariates}"
        assert main(["detect", *map(str, files), *flags.split()]) == 0
        return " ".join(" ".join(capsys.readouterr()).split())

    assert f"batch ({guess})" in (text := printed("batch"))
    assert "--covariates batch:categories or --covariates batch:number" in text
    for reading, words in ("categories", "4 categories"), ("number", "a number"):
        text = printed(f"age,batch:{reading}")
        assert f"batch ({words})" in text and "may be codes" not in text


def test_a_column_of_x_can_be_given_a_reading():
    frame = pd.DataFrame(X).add_prefix("g").assign(batch=BATCH)
    result = gs.detect(frame, covariates="batch:categories", **QUICK)
    assert "batch (4 categories)" in str(result) and result.block.matrix_shape == X.shape
    assert_same_result(result, gs.detect(frame, rng=0, **result.options))


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"covariates": {"age": AGE, "months": 12 * AGE + 1}}, "'months' is collinear .* 'age'"),
        ({"covariates": {"site": ["x"] * 60}}, "'site' is constant"),
        ({"covariates": {"age": [np.nan, *AGE[1:]]}}, "'age' is missing.* rows 0"),
        ({"covariates": {"age": [np.inf, *AGE[1:]]}}, "no finite number"),
        ({"covariates": {"sex": [None, *SEX[1:]]}}, "'sex' is missing"),
        ({"covariates": np.ma.masked_equal(AGE[:, None], AGE[3])}, "is missing.* rows 3"),
        ({"covariates": {"age": np.ma.masked_equal(AGE, AGE[3])}}, "is missing.* rows 3"),
        ({"covariates": "sex:number", "row_annotations": pd.DataFrame({"sex": SEX})}, "words"),
        ({"covariates": BATCH % 2, "subjects": np.arange(60) // 2}, "same mean in every subject"),
        ({"covariates": {"state": CONTROL}}, "collinear with the groups"),
        ({"covariates": {"sex": SEX}, "row_strata": SEX}, "constant within each stratum"),
        ({"covariates": {"name": IDS}}, "60 categories"),
        ({"covariates": noise((60, 40))}, "too many for 60 samples"),
        ({"covariates": AGE[1:]}, "covariates has 59"),
        ({"covariates": ["age"]}, "covariates='age' names no annotation"),
        ({"covariates": 3}, "covariates must be"),
        ({"covariates": AGE, "control_rows": None}, "is for a test against controls"),
    ],
)
def test_bad_covariates(options, words):
    with pytest.raises(ValueError, match=words):
        gs.detect(X, **QUICK | options)
