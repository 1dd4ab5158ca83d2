"""The third release's answers and files. If one of these fails, a promise is broken."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from tests.release import calls_0d84e6a as calls
from tests.release.answers import as_released, assert_holds, without_las_scores
from tests.support.helpers import assert_same_result, python

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")

PINNED = Path(__file__).with_name("0d84e6a")
ANSWERS = json.loads((PINNED / "answers.json").read_text())


@pytest.fixture(scope="module")
def groups():
    return calls.found("biclusters")


@pytest.mark.parametrize("name", calls.DETECT)
def test_detect(backend, name):
    fresh = calls.whole_answer(calls.detected(name, backend=backend))
    assert_holds(fresh, ANSWERS["detect"][name])
    assert fresh["options"] == ANSWERS["detect"][name]["options"]


@pytest.mark.parametrize("name", calls.BLOCKS)
def test_several_blocks(name):
    assert_holds(calls.answers(calls.found(name)), ANSWERS["blocks"][name])


@pytest.mark.parametrize("name", calls.SHEETS)
def test_a_sample_sheet_gives_the_same_design(name):
    assert calls.from_a_sheet(name) == ANSWERS["sheets"][name]


def test_enrichment_members_and_annotate(groups):
    for results in groups, gs.load_result(PINNED / "results-biclusters.json"):
        assert calls.enrichments(results) == ANSWERS["enrichment"]
        assert calls.as_data(results.members()) == ANSWERS["members"]
        assert calls.marks(calls.annotated(results)) == ANSWERS["marks"]


def test_the_tissue_groups():
    assert calls.tissue_groups() == ANSWERS["tissue"]


@pytest.mark.parametrize("name", calls.UNFINISHED)
def test_an_unfinished_run_goes_on_from_where_it_stopped(name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-{name.replace(' ', '-')}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["maxima"])
    assert 0 < done < 39
    resumed = calls.detected(name, checkpoint=path, rng=None)
    assert_holds(calls.whole_answer(resumed), ANSWERS["detect"][name])
    assert min(searched) == 129 + done


@pytest.mark.parametrize("name", calls.UNFINISHED_BLOCKS)
def test_an_unfinished_search_goes_on_in_its_flips(name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-blocks-{name}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["1/maxima"])
    assert 0 < done < 39
    resumed = calls.found(name, checkpoint=path, rng=None, n_jobs=1)
    assert_holds(calls.answers(resumed), ANSWERS["blocks"][name])
    assert searched[0] == 129 + done


@pytest.mark.parametrize("path", sorted(PINNED.glob("result*.json")), ids=lambda path: path.stem)
def test_a_saved_result_opens_whole(path):
    stored, opened = json.loads(path.read_text()), gs.load_result(path)
    for record in [stored, *stored.get("results", []), stored.get("final") or stored]:
        record.pop("format_version", None)
    assert_holds(opened.to_dict(), stored)
    assert f"{stored['pvalue']:.3g}" in str(opened)
    kind, _, name = path.stem.replace("-", " ").partition(" ")
    X = calls.MATRICES[calls.DETECT[name][0] if kind == "result" else "groups"]
    image = opened.plot(X, panel="matrix").axes[0].images[0]
    assert list(image.get_array().shape) == stored["shape"]


def test_saved_members_are_written_as_before(tmp_path):
    gs.load_result(PINNED / "results-biclusters.json").save(tmp_path / "m.csv")
    fresh, stored = (
        pd.read_csv(path).drop(columns="format_version")
        for path in (tmp_path / "m.csv", PINNED / "results.csv")
    )
    pd.testing.assert_frame_equal(fresh.iloc[:, : stored.shape[1]], stored)


def test_an_annotated_anndata_opens_and_can_be_annotated_again(groups):
    import anndata

    adata = anndata.read_h5ad(PINNED / "annotated.h5ad")
    stored = gs.Results.from_dict(json.loads(adata.uns["bicluster"]["record"]))
    assert stored.members().equals(groups.members())
    assert calls.marks(adata) == ANSWERS["marks"]
    stored.annotate(adata)
    assert calls.marks(adata) == ANSWERS["marks"]


def test_pickled_objects_and_a_calibration_open_and_work():
    pinned = pickle.loads((PINNED / "objects.pickle").read_bytes())
    for thing, text in pinned.values():
        assert (
            as_released(thing)
            == without_las_scores(text)
            == as_released(pickle.loads(pickle.dumps(thing)))
        )
    for name in "controls", "controls, nothing", "confirmed":
        assert_holds(calls.whole_answer(pinned[name][0]), ANSWERS["detect"][name])
    assert calls.enrichments(pinned["biclusters"][0]) == ANSWERS["enrichment"]
    X, scan = calls.MATRICES["planted"], pinned["scan"][0]
    assert X[np.ix_(scan.rows[1][1], scan.columns[1][1])].sum() == pytest.approx(
        scan.statistics[1, 1]
    )
    for calibration in pinned["calibration"][0], PINNED / "calibration.npz":
        result = gs.detect(X, calibration=calibration, rng=1)
        assert_holds(calls.whole_answer(result), ANSWERS["detect"]["fast, recalibrated"])
    fresh = gs.calibrate(X.shape, null="normal", sizes=(3, 3), n_resamples=39, rng=2)
    assert_same_result(*(gs.detect(X, calibration=c, rng=0) for c in (pinned["family"][0], fresh)))


@pytest.mark.parametrize("release", ["fae2f68", "0d84e6a", "803b60a"])
def test_pickles_open_before_the_package_has_been_imported(release):
    code = "import pickle, sys; print(len(pickle.load(open(sys.argv[1], 'rb'))))"
    assert int(python(code, PINNED.with_name(release) / "objects.pickle").stdout) >= 5


def test_the_pickled_annotations_of_a_frame_still_give_strata():
    frame = calls.MATRICES["labelled"].copy()
    frame.attrs = pickle.loads((PINNED / "attrs.pickle").read_bytes())
    result = gs.detect(frame[::-1], row_strata="batch", sizes=(2, 2), n_resamples=19)
    assert result.options["row_strata"] == list(calls.SHEET["batch"][::-1])
