"""The release's seeded answers and stored files. If one of these fails, a promise is broken."""

import json
import pickle
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.running.checkpoint import Checkpoint
from gpu_scan.running.versions import Format
from gpu_scan.search.plan import SEARCHES
from tests.release import calls
from tests.release.answers import ANSWERS, PINNED, assert_holds

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")


@pytest.mark.parametrize("name", calls.DETECT)
def test_detect(backend, name):
    fresh, pinned = calls.record(calls.detected(name, backend=backend)), ANSWERS["detect"][name]
    assert_holds(fresh, pinned)
    assert fresh["options"] == pinned["options"]


@pytest.mark.parametrize("name", calls.CALIBRATED)
def test_calibrations_fresh_and_stored(backend, name):
    stored = PINNED / f"calibration-{name.replace(' ', '-')}.npz"
    for given in (calls.calibration(name, backend=backend), stored):
        assert_holds(calls.calibrated(name, given, backend=backend), ANSWERS["calibrated"][name])


def test_scan(backend):
    assert calls.scanned(backend=backend) == ANSWERS["scan"]


def test_power_study(backend):
    assert_holds(calls.studied(backend=backend), ANSWERS["study"])


@pytest.mark.parametrize("name", calls.UNFINISHED)
def test_an_unfinished_run_goes_on_from_where_it_stopped(backend, name, tmp_path, searched):
    path = shutil.copy(PINNED / f"unfinished-{name}.npz", tmp_path)
    with np.load(path) as stored:
        done = len(stored["pilot"]) + len(stored["maxima"])
    pinned = ANSWERS["finished"][name]
    assert 0 < done < 128 + pinned["n_resamples"]
    assert_holds(calls.finished(name, checkpoint=path, rng=None, backend=backend), pinned)
    assert min(searched) == 1 + done


def test_an_unfinished_study_does_only_the_rest(backend, tmp_path, monkeypatch):
    from gpu_scan.procedures import trial

    simulated, planted = [], trial.planted
    monkeypatch.setattr(trial, "planted", lambda *a: simulated.append(a) or planted(*a))
    path = shutil.copy(PINNED / "unfinished-study.npz", tmp_path)
    assert_holds(calls.studied(checkpoint=path, rng=None, backend=backend), ANSWERS["study"])
    assert len(simulated) == len(ANSWERS["study"]["pvalue"]) // 2


def test_the_study_command_writes_the_same_table_from_its_checkpoint(tmp_path, searched):
    shutil.copy(PINNED / "study" / "checkpoint.npz", tmp_path)
    flags = "--quick --shape 12x9 --blocks 3x3 --net-resamples 19 --bound-resamples 19"
    assert main(["study", "--out", str(tmp_path), *flags.split()]) == 0
    tables = (pd.read_csv(folder / "pvalues.csv") for folder in (tmp_path, PINNED / "study"))
    pd.testing.assert_frame_equal(*tables)
    assert not searched


@pytest.mark.parametrize("name", ["gaps", "two-sided", "stopped"])
def test_detect_on_the_cuda_emulator(install_cupy, name):
    install_cupy()
    assert_holds(calls.record(calls.detected(name, backend="cupy")), ANSWERS["detect"][name])


@pytest.mark.parametrize("name", ["detect", "calibrate-normal"])
def test_an_unfinished_run_goes_on_on_the_cuda_emulator(install_cupy, name, tmp_path):
    install_cupy()
    path = shutil.copy(PINNED / f"unfinished-{name}.npz", tmp_path)
    assert_holds(calls.finished(name, checkpoint=path, backend="cupy"), ANSWERS["finished"][name])


@pytest.mark.parametrize("path", sorted(PINNED.glob("result*.json")), ids=lambda path: path.stem)
def test_a_saved_result_opens_whole(path):
    stored = json.loads(path.read_text())
    kind = gs.Results if "results" in stored else gs.Result
    opened = kind.from_dict(stored)
    for record in [stored, *stored.get("results", []), stored.get("final") or stored]:
        record.pop("format_version", None)
    assert_holds(opened.to_dict(), stored)
    assert f"p = {stored['pvalue']:.3g}" in str(opened)


def test_a_saved_calibrated_result_can_be_repeated():
    opened = gs.Result.from_dict(json.loads((PINNED / "result-rank.json").read_text()))
    again = gs.detect(calls.MATRICES["counts"], rng=opened.seed, **opened.options)
    assert_holds(calls.record(again), ANSWERS["calibrated"]["rank"][0])


def test_saved_members_are_written_as_before(tmp_path):
    gs.Results.from_dict(json.loads((PINNED / "results.json").read_text())).save(tmp_path / "m.csv")
    fresh, stored = pd.read_csv(tmp_path / "m.csv"), pd.read_csv(PINNED / "results.csv")
    pd.testing.assert_frame_equal(fresh.iloc[:, :6], stored.assign(format_version=3))
    assert fresh["exact"].tolist() == (stored["block"] == 1).tolist()


def test_stored_files_keep_their_search_when_a_newer_one_exists(backend, monkeypatch, tmp_path):
    monkeypatch.setitem(SEARCHES, 2, replace(SEARCHES[1], version=2, pilot=16, patience=3))
    assert gs.detect(calls.PLANTED, n_resamples=19).versions["search"] == 2
    for name in ("detect-in-pilot", "calibrate"):
        path = shutil.copy(PINNED / f"unfinished-{name}.npz", tmp_path)
        for _ in range(2):
            resumed = calls.finished(name, checkpoint=path, backend=backend)
            assert_holds(resumed, ANSWERS["finished"][name])
    stored = calls.calibrated("rank", PINNED / "calibration-rank.npz", backend=backend)
    assert_holds(stored, ANSWERS["calibrated"]["rank"])


def test_one_kind_of_file_can_gain_a_version_alone(monkeypatch, tmp_path):
    seen = []

    def upgrade(record):
        seen.append(record["format"])
        return record

    monkeypatch.setattr(Checkpoint, "kind", Format("checkpoint", (upgrade,)))
    path = shutil.copy(PINNED / "unfinished-calibrate.npz", tmp_path)
    for _ in range(2):
        assert_holds(calls.finished("calibrate", checkpoint=path), ANSWERS["finished"]["calibrate"])
        gs.Calibration.load(PINNED / "calibration-rank.npz")
    assert seen == ["gpu_scan.checkpoint"]


def test_pickled_results_open_and_work():
    pinned = pickle.loads((PINNED / "objects.pickle").read_bytes())
    result, results, X, stored = (pinned[name] for name in ("result", "results", "X", "record"))
    again = gs.detect(X, rng=result.seed, **result.options)
    stored.pop("format_version")
    assert_holds(result.to_dict(), stored)
    assert result.members()["confidence"].equals(again.members()["confidence"])
    assert (result.null, result.exceedances) == (again.null, again.exceedances)
    assert str(results).startswith("Test 1: Found a 6 × 5 block") and results.plot().axes
    assert len(gs.Results.from_dict(results.to_dict())) == len(results)
    assert pinned["block"].shape == (6, 5) and pinned["scan"].rows[0].tolist()
