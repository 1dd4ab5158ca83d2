"""The fourth release's answers and files. If one of these fails, a promise is broken."""

import contextlib
import json
import pickle
import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.release import calls_803b60a as calls
from tests.release.answers import assert_holds, without_las_scores
from tests.release.calls_0d84e6a import answers, marks, whole_answer

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")

PINNED = Path(__file__).with_name("803b60a")
ANSWERS = json.loads((PINNED / "answers.json").read_text())
# The changelog lists these. Their checkpoints still lead to the pinned answers.
CORRECTED = ("few controls", "few controls, fast", "covariates", "covariates, named")


@pytest.mark.parametrize("name", [name for name in calls.DETECT if name not in CORRECTED])
def test_detect(backend, name):
    fresh = whole_answer(calls.detected(name, backend=backend))
    assert_holds(fresh, ANSWERS["detect"][name])
    assert fresh["options"] == ANSWERS["detect"][name]["options"]


@pytest.mark.parametrize("name", CORRECTED)
def test_a_corrected_test_finds_the_same_block(name):
    fresh, pinned = whole_answer(calls.detected(name)), ANSWERS["detect"][name]
    assert fresh["significant"] == pinned["significant"]
    assert fresh["null_distribution"] != pinned["null_distribution"]
    assert all(fresh["block"][axis] == pinned["block"][axis] for axis in ("rows", "columns"))


@pytest.mark.parametrize("name", [name for name in calls.BLOCKS if name not in CORRECTED])
def test_several_blocks(name):
    assert_holds(answers(calls.found(name)), ANSWERS["blocks"][name])


@pytest.mark.parametrize("name", calls.COPIES)
def test_null_matrices(name):
    assert calls.copies(name) == ANSWERS["copies"][name]


def test_a_stack(backend):
    assert calls.of_the_stack(backend=backend) == ANSWERS["stack"]


@pytest.mark.parametrize("name", calls.PLACED)
def test_new_samples_are_placed_alike_by_fresh_and_stored_results(name):
    stored = [gs.load_result(path) for path in PINNED.glob(f"results-{name}.json")]
    for results in calls.found(name), *stored:
        assert_holds(calls.placed(results, name), ANSWERS["placed"][name])


def test_the_command_writes_the_same_predictions(tmp_path):
    calls.new_samples("groups").to_csv(new := tmp_path / "new.csv")
    files = PINNED / "results-groups.json", new, "--out", tmp_path / "predictions.csv"
    assert main(["predict", *map(str, files)]) == 0
    fresh, stored = (pd.read_csv(folder / "predictions.csv") for folder in (tmp_path, PINNED))
    pd.testing.assert_frame_equal(fresh[stored.columns], stored)


def test_an_anndata_with_predictions_opens_and_can_be_annotated_again():
    import anndata

    adata = anndata.read_h5ad(PINNED / "predicted.h5ad")
    before, stored = marks(adata), json.loads(adata.uns["bicluster"]["record"])
    gs.Results.from_dict(stored).annotate(adata, predict=True)
    assert before == marks(adata) == marks(calls.predicted(calls.found("groups")))


@pytest.mark.parametrize("name", calls.UNFINISHED)
def test_an_unfinished_run_goes_on_from_where_it_stopped(name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-{calls.file_name(name)}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["pilot"]) + len(stored["maxima"])
    with pytest.warns(match="as it began") if name in CORRECTED else contextlib.nullcontext():
        resumed = calls.detected(name, checkpoint=path, rng=None)
    assert_holds(whole_answer(resumed), ANSWERS["detect"][name])
    if len(resumed.null_distribution) == 39:
        assert min(searched) > done > 0


@pytest.mark.parametrize("name", calls.UNFINISHED_BLOCKS)
def test_an_unfinished_search_goes_on(name, tmp_path):
    path = shutil.copy(PINNED / f"unfinished-blocks-{calls.file_name(name)}.npz", tmp_path)
    fresh = answers(calls.found(name, checkpoint=path, rng=None))
    for pair in zip(fresh, ANSWERS["blocks"][name], strict=True):
        assert_holds(*pair)


@pytest.mark.parametrize("path", sorted(PINNED.glob("result*.json")), ids=lambda path: path.stem)
def test_a_saved_result_opens_whole(path):
    stored, opened = json.loads(path.read_text()), gs.load_result(path)
    for record in [stored, *stored.get("results", []), stored.get("final") or stored]:
        record.pop("format_version", None)
    assert_holds(opened.to_dict(), stored)
    kind, _, name = path.stem.partition("-")
    if kind == "result":
        X = {calls.file_name(key): call[0] for key, call in calls.DETECT.items()}[name]
    else:
        X = calls.BLOCKS[name][1]
    image = opened.plot(X, panel="matrix").axes[0].images[0]
    assert list(image.get_array().shape) == stored["shape"]


def test_pickled_objects_open_and_work():
    pinned = pickle.loads((PINNED / "objects.pickle").read_bytes())
    for thing, text in pinned.values():
        assert repr(thing) == repr(pickle.loads(pickle.dumps(thing)))
        # One line has been added since, which points to screen.
        assert re.sub(r"\n  variables .*", "", repr(thing)) == without_las_scores(text)
    for name in calls.SAVED:
        assert_holds(whole_answer(pinned[name][0]), ANSWERS["detect"][name])
    for name in "groups", "subsample":
        assert_holds(calls.placed(pinned[f"blocks: {name}"][0], name), ANSWERS["placed"][name])
