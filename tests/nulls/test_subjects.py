"""The option `subjects`."""

import json

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support import studies
from tests.support.helpers import FOUR_SIZES, assert_same_result, binomial_bounds, evidence
from tests.support.matrices import noise

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
QUICK = {"sizes": "lean", "n_resamples": 39, "rng": 0}
X, WHO, CONTROL = studies.repeated_samples(np.random.default_rng(0), (1, 4), (1, 4), each=20)
ORDER = np.random.default_rng(1).permutation(len(X))
X, WHO, CONTROL = X[ORDER], WHO[ORDER], CONTROL[ORDER]
X[WHO < 9, :8] += 8
NULLS = {"controls": {"control_rows": CONTROL}, "flips": {"permute": "flip-rows"}}


@pytest.mark.parametrize("more", [{}, {"row_strata": WHO % 2}], ids=len)
@pytest.mark.parametrize("null", NULLS)
def test_it_is_the_test_of_each_subjects_mean(null, more):
    gappy, options = np.where(noise(X.shape, 2) > 2, np.nan, X), NULLS[null] | more
    result = gs.detect(gappy, subjects=WHO, nan_policy="omit", **options, **QUICK)
    means, firsts = pd.DataFrame(gappy).groupby(WHO, sort=False).mean(), ~pd.Index(WHO).duplicated()
    options = {k: v if k == "permute" else v[firsts] for k, v in options.items()}
    plain = gs.detect(means.to_numpy(), nan_policy="omit", **options, **QUICK)
    np.testing.assert_array_equal(result.null_distribution, plain.null_distribution)
    assert result.pvalue == plain.pvalue and result.exact == (null == "controls")
    assert (result.block.row_mask == np.isin(WHO, means.index[plain.block.rows])).all()
    sure = [r.members().query("axis == 'row'")["confidence"].to_numpy() for r in (result, plain)]
    np.testing.assert_array_equal(sure[0], sure[1][means.index.get_indexer(WHO)])


def test_counts_are_added():
    counts, options = (
        np.random.default_rng(0).poisson(20, X.shape),
        QUICK | {"transform": "pearson"},
    )
    sums = pd.DataFrame(counts).groupby(WHO, sort=False).sum()
    result = gs.detect(counts, control_rows=CONTROL, subjects=WHO, **options)
    plain = gs.detect(sums.to_numpy(), control_rows=sums.index >= 20, **options)
    np.testing.assert_array_equal(result.null_distribution, plain.null_distribution)


def test_a_subject_in_both_groups_is_a_stratum():
    values, pairs = studies.pairs(np.random.default_rng(0))
    result = gs.detect(
        values, control_rows=pairs["control_rows"], subjects=pairs["row_strata"], **QUICK
    )
    assert_same_result(result, gs.detect(values, **pairs, **QUICK), ["options"])
    assert "30 with samples in both groups" in str(result)


def test_subjects_that_span_strata_are_exchanged_with_their_like():
    values, who, control = studies.repeated_samples(np.random.default_rng(0), (2, 2), (2, 2), 4)
    visits = np.where(who % 2, 1, np.arange(16) % 2)
    result = gs.detect(values, control_rows=control, subjects=who, row_strata=visits, rng=0)
    assert result.n_resamples + 1 == 6 * 6


def test_level_with_unequal_numbers_of_samples():
    trials, options = 200, {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 19, "n_jobs": 1}
    rejected = np.zeros(2)
    for seed in range(trials):
        generator = np.random.default_rng(seed)
        values, who, control = studies.repeated_samples(generator, (1, 6), (1, 6), 8, 12)
        call = options | {"control_rows": control, "rng": seed, "sizes": [(8, 2), (8, 4)]}
        rejected += [evidence(values, subjects=s, **call).significant for s in (who, None)]
    assert rejected[0] <= binomial_bounds(trials, 0.05)[1] < rejected[1]


@pytest.mark.parametrize("null", NULLS)
def test_it_is_the_same_everywhere_and_for_columns(every_backend, null):
    kept = np.isin(WHO, [0, 1, 2, 10, 11, 20, 21, 22, 23])
    options = {"permute": "flip-columns"} if null == "flips" else {"control_columns": CONTROL[kept]}
    options |= {"subjects": WHO[kept], "sizes": (2, 2), "restarts": 1, "n_resamples": 19, "rng": 0}
    result = gs.detect(X[kept, :7].T, backend=every_backend, **options)
    assert_same_result(result, gs.detect(X[kept, :7].T, backend="numpy", rng=0, **result.options))
    assert set(WHO[kept][result.block.columns]).isdisjoint(WHO[kept][~result.block.column_mask])


@pytest.mark.parametrize("function", [gs.find_blocks, gs.biclusters])
def test_several_blocks_are_in_samples_and_survive_files(tmp_path, function):
    sheet = pd.DataFrame({"patient": WHO, "hit": np.where(WHO < 9, "yes", "no")})
    options = QUICK | ({"samples": "rows"} if function is gs.biclusters else NULLS["controls"])
    options |= {"row_annotations": sheet, "subjects": "patient", "checkpoint": tmp_path / "run"}
    found = function(X, **options)
    assert (found[0].block.row_mask == (WHO < 9)).all() and "subject" in found.methods()
    assert found.enrichment().query("annotation == 'hit'")["inside_total"].iloc[0] == 9
    assert function(X, **options).to_dict() == found.to_dict()
    found.save(tmp_path / "found.json")
    loaded = gs.load_result(tmp_path / "found.json")
    assert str(loaded) == str(found)
    for fresh, stored in (found[0], loaded[0]), (found.final, loaded.final):
        one, other = fresh.plot(panel="matrix"), stored.plot(X, panel="matrix")
        if function is gs.find_blocks or fresh is found[0]:
            images = (figure.axes[0].images[0].get_array() for figure in (one, other))
            np.testing.assert_array_equal(*images)


def test_a_column_of_x_is_set_aside_and_the_command_line_agrees(tmp_path, capsys):
    frame = pd.DataFrame(X).add_prefix("g").assign(who=WHO, well=CONTROL.astype(int))
    result = gs.detect(frame, control_rows="well=1", subjects="who", **QUICK)
    assert result.block.matrix_shape == X.shape and result.options["drop_columns"] == ["who"]
    assert_same_result(result, gs.detect(frame, rng=0, **result.options))
    assert_same_result(result, gs.detect(frame, control_rows="well=1", subjects=frame.who, **QUICK))
    frame.to_csv(tmp_path / "X.csv", index=False)
    flags = "--control-rows well=1 --subjects who --sizes lean --n-resamples 39 --seed 0 --json"
    assert main(["detect", str(tmp_path / "X.csv"), *flags.split()]) == 0
    assert json.loads(capsys.readouterr().out)["null_distribution"] == list(
        result.null_distribution
    )


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"subjects": WHO}, "needs a null that moves whole samples"),
        ({"subjects": WHO[1:], "control_rows": CONTROL}, "subjects has .* labels"),
        ({"subjects": "who", "control_rows": CONTROL}, "subjects='who' names no annotation"),
        ({"subjects": [None, *WHO[1:]], "control_rows": CONTROL}, "Give each a subject"),
        ({"subjects": CONTROL, "control_rows": CONTROL}, "not its group"),
    ],
)
def test_bad_subjects(options, words):
    with pytest.raises(ValueError, match=words):
        gs.detect(X, **options)
