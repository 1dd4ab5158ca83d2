"""The second release's answers and files. If one of these fails, a promise is broken."""

import json
import pickle
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from tests.release import calls_fae2f68 as calls
from tests.release.answers import LATER_ANSWERS as ANSWERS
from tests.release.answers import as_released, assert_holds, without_las_scores
from tests.release.calls import PLANTED
from tests.support.helpers import assert_same_result

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")

PINNED = Path(__file__).with_name("fae2f68")


@pytest.mark.parametrize("name", calls.DETECT)
def test_detect(backend, name):
    fresh, pinned = calls.answer(calls.detected(name, backend=backend)), ANSWERS["detect"][name]
    assert_holds(fresh, pinned)
    assert fresh["options"] == pinned["options"]


@pytest.mark.parametrize("name", calls.BLOCKS)
def test_find_blocks(backend, name):
    fresh, pinned = calls.answers(calls.found(name, backend=backend)), ANSWERS["blocks"][name]
    if name == "margins":
        # Corrected: the second block was 2 × 2, and is now the planted one.
        assert fresh[1]["pvalue"] == pinned[1]["pvalue"] and fresh[1]["block"]["shape"] == [9, 6]
        fresh, pinned = fresh[:1], pinned[:1]
    assert_holds(fresh, pinned)


def test_members():
    assert calls.members() == ANSWERS["members"]


def test_the_tissue_blocks_under_flips():
    assert calls.tissue_blocks() == ANSWERS["tissue"]


@pytest.mark.parametrize("name", calls.TABLES)
def test_a_table_reads_the_same(name):
    assert calls.table(name) == ANSWERS["tables"][name]


@pytest.mark.parametrize("name", calls.UNFINISHED)
def test_an_unfinished_run_goes_on_from_where_it_stopped(name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-{name}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["maxima"])
    assert 0 < done < 39
    resumed = calls.detected(name, checkpoint=path, rng=None)
    assert_holds(calls.answer(resumed), ANSWERS["detect"][name])
    assert min(searched) == 129 + done


@pytest.mark.parametrize("name", calls.UNFINISHED_BLOCKS)
def test_an_unfinished_search_for_blocks_goes_on_in_its_third_test(name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-blocks-{name.replace(' ', '-')}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["2/maxima"])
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
    assert f"p = {stored['pvalue']:.3g}" in str(opened)
    name = path.stem.removeprefix("result-").replace("-", " ")
    X = calls.MATRICES[calls.DETECT[name][0] if name in calls.DETECT else "three"]
    assert opened.plot(X, panel="matrix").axes[0].images[0].get_array().shape == X.shape


def test_saved_members_are_written_as_before(tmp_path):
    gs.load_result(PINNED / "results.json").save(tmp_path / "m.csv")
    fresh, stored = (
        pd.read_csv(path).drop(columns="format_version")
        for path in (tmp_path / "m.csv", PINNED / "results.csv")
    )
    pd.testing.assert_frame_equal(fresh.iloc[:, : stored.shape[1]], stored)


def test_pickled_objects_open_and_work():
    pinned = pickle.loads((PINNED / "objects.pickle").read_bytes())
    for thing, text in pinned.values():
        assert (
            as_released(thing)
            == without_las_scores(text)
            == as_released(pickle.loads(pickle.dumps(thing)))
        )
    result, results, calibration = (pinned[k][0] for k in ("result", "results", "calibration"))
    again = gs.detect(PLANTED, rng=result.seed, **result.options)
    not_stored = {"detectable": [], "pvalue_bound": None, "log10_pvalue_bound": None}
    assert calls.record(again) | not_stored == calls.record(result)
    assert len(results.to_frame()) == len(results.plot().legends[0].get_texts()) == 2
    fresh = gs.calibrate(PLANTED.shape, rng=1, n_resamples=19, **calls.FEW)
    assert_same_result(*(gs.detect(PLANTED, calibration=c, rng=0) for c in (calibration, fresh)))
