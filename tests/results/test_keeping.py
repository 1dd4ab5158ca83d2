"""Saving, loading and resuming results."""

import json
import os
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.procedures.plain import Plain
from tests.support.helpers import ROOT, python
from tests.support.matrices import noise, planted

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")

QUICK = {"n_resamples": 39, "rng": 0, "sizes": "lean"}
FRAME = pd.DataFrame(planted()).add_prefix("c").add_prefix("r", axis=0)
THREE = planted((40, 30), (6, 5), 5)
THREE[10:17, 10:15] += 4
THREE[25:31, 20:26] += 3

KINDS = {
    "plain": (planted(), {}),
    "labelled": (FRAME, {"transform": "rank", "alternative": "two-sided"}),
    "odd labels": (FRAME.set_axis(pd.date_range("2020", periods=30)).rename(columns=tuple), {}),
    "noise": (noise((12, 9)), {"stop_after": 2}),
    "inconclusive": (FRAME, {"correction": "bonferroni"}),
    "gaps": (FRAME.mask(noise(FRAME.shape, 1) > 0.5), {"nan_policy": "omit"}),
    "flips in strata": (FRAME, {"permute": "flip-rows", "row_strata": [0, 1] * 15}),
    "margins": (FRAME > 1, {"permute": "margins"}),
    "calibrated": (FRAME.round(), {"recalibrate": {"null": "rank", "rng": 1}}),
    "blocks": (THREE, {"max_blocks": 9}),
    "no blocks": (noise((12, 9)), {"max_blocks": 9}),
}


def pictures(figure):
    return [image.get_array().filled(np.nan) for axes in figure.axes for image in axes.images]


@pytest.mark.parametrize("kind", KINDS)
def test_saving_and_loading_changes_nothing(kind, tmp_path):
    X, options = KINDS[kind]
    result = (gs.find_blocks if "max_blocks" in options else gs.detect)(X, **options, **QUICK)
    result.save(tmp_path / "a.json")
    json.loads((tmp_path / "a.json").read_text(), parse_constant=pytest.fail)
    loaded = gs.load_result(tmp_path / "a.json")
    assert type(loaded) is type(result)
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    assert loaded._repr_html_() == result._repr_html_()
    pd.testing.assert_frame_equal(loaded.to_frame(), result.to_frame(), check_exact=True)
    for pair in zip(loaded, result, strict=True) if "blocks" in kind else [(loaded, result)]:
        # JSON holds a label that is neither text nor a number as its text.
        tables = (one.members().map(str if kind == "odd labels" else repr) for one in pair)
        pd.testing.assert_frame_equal(*tables)
    for name, one in ("a.csv", result), ("b.csv", loaded):
        one.save(tmp_path / name)
    assert (tmp_path / "a.csv").read_bytes() == (tmp_path / "b.csv").read_bytes()
    np.testing.assert_equal(pictures(loaded.plot(X)), pictures(result.plot()))


@pytest.mark.parametrize("name", ["result-planted", "result-rank", "results"])
def test_the_releases_results_load_tabulate_and_plot(name):
    path = ROOT / "tests/release/3e1da25" / f"{name}.json"
    stored, loaded = json.loads(path.read_text()), gs.load_result(path)
    first = loaded[0] if name == "results" else loaded
    table = first.members()
    assert len(table) == sum(stored["shape"]) and table["confidence"].isna().all()
    labels = stored["block"]["row_labels"] + stored["block"]["column_labels"]
    assert table.query("in_block")["label"].tolist() == labels
    assert "as scanned" in str(loaded) and len(loaded.to_frame())
    assert len(loaded.plot().axes[0].images + loaded.plot().axes[0].patches) > 0
    assert pictures(loaded.plot(noise(stored["shape"])))[0].shape == tuple(stored["shape"])
    with pytest.raises(ValueError, match="without its null distribution"):
        loaded.plot(panel="null")


def test_the_wrong_file_or_matrix_is_named(tmp_path):
    result = gs.detect(FRAME, **QUICK)
    for name in "a.json", "a.csv":
        result.save(tmp_path / name)
    gs.calibrate((5, 4), n_resamples=9).save(tmp_path / "null")
    text = (tmp_path / "a.json").read_text()
    for name, content in {
        "cut": text[:500],
        "list": "[{}]",
        "edited": text.replace('"greater"', '"GREATER"'),
        "nan": text.replace('"pvalue": 0.025', '"pvalue": NaN'),
        "newer": text.replace('"format_version": 9', '"format_version": 10'),
        "short": text.replace('"shape": [30, 20]', '"shape": [31, 20]'),
    }.items():
        (tmp_path / name).write_text(content)
    for name, message in {
        "a.csv": "holds only the members",
        "null": "Calibration.load",
        "cut": "damaged",
        "edited": "direction must be",
        "nan": "pvalue must be",
        "list": "not a gpu_scan result",
        "newer": "newer has a newer format",
        "short": "short is not a whole",
    }.items():
        with pytest.raises(ValueError, match=message):
            gs.load_result(tmp_path / name)
    for encoding in "utf-16", "utf-8-sig":
        (tmp_path / "piped").write_text(text, encoding)
        assert str(gs.load_result(tmp_path / "piped")) == str(result)
    for X, message in (FRAME.T, "shape"), (FRAME[::-1], "not the matrix that was tested"):
        with pytest.raises(ValueError, match=message):
            gs.load_result(tmp_path / "a.json").plot(X)


def test_show_prints_converts_and_plots(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.to_csv("X.csv")
    (result := gs.detect(FRAME, **QUICK)).save("r.json")
    assert main("show r.json --plot a.png --out m.csv".split()) == 0
    assert capsys.readouterr().out == f"{result}\n"
    assert main("show r.json --data X.csv --plot b.png --panel block".split()) == 0
    assert all(os.path.getsize(name) for name in ("a.png", "b.png", "m.csv"))
    assert main("show r.json --plot c.png --panel matrix".split()) == 1
    assert "--data FILE" in capsys.readouterr().err


KILLED_IN_THE_THIRD_TEST = """
import os, signal, sys
import gpu_scan as gs
from gpu_scan.running import checkpoint, run, workers
from tests.results.test_keeping import THREE
checkpoint.INTERVAL_SECONDS = checkpoint._WORK_PER_WRITE = 0
workers.Threads.seconds_per_range = 1e-4
runs, advance = [], run.Run._advance
def advance_then_die(self, *arguments):
    advance(self, *arguments)
    runs.extend({self} - set(runs))
    if len(runs) == 3 and len(self.state.null) > 5:
        os.kill(os.getpid(), signal.SIGKILL)
run.Run._advance = advance_then_die
gs.find_blocks(THREE, sizes="lean", n_resamples=99, rng=3, checkpoint=sys.argv[1])
"""


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_find_blocks_killed_in_its_third_test_resumes_exactly(tmp_path, searched):
    path, options = tmp_path / "run.npz", {"sizes": "lean", "n_resamples": 99}
    assert python(KILLED_IN_THE_THIRD_TEST, path).returncode == -signal.SIGKILL
    with np.load(path) as stored:
        done = len(stored["2/maxima"])
    resumed = gs.find_blocks(THREE, checkpoint=path, n_jobs=1, **options)
    assert 5 < done < 99 and searched[0] == 129 + done
    assert searched.count(128 + 99) == len(resumed) + 1 - 2
    assert resumed.to_dict() == gs.find_blocks(THREE, rng=3, **options).to_dict()


def test_a_checkpoint_of_blocks_extends_and_refuses_other_runs(tmp_path):
    path = tmp_path / "run.npz"
    gs.find_blocks(THREE, max_blocks=2, checkpoint=path, **QUICK)
    longer = QUICK | {"n_resamples": 59, "max_blocks": 3}
    extended = gs.find_blocks(THREE, checkpoint=path, **longer)
    assert extended.to_dict() == gs.find_blocks(THREE, **longer).to_dict()
    before = path.read_bytes()
    with pytest.raises(ValueError, match="differs in its data"):
        gs.find_blocks(THREE[::-1], checkpoint=path, **longer)
    with pytest.raises(ValueError, match="not a checkpoint"):
        gs.detect(THREE, checkpoint=path, **QUICK)
    assert path.read_bytes() == before


def test_a_version_1_checkpoint_of_blocks_resumes(tmp_path, searched):
    path = tmp_path / "run.npz"
    path.write_bytes((ROOT / "tests/fixtures/blocks-v1.npz").read_bytes())
    resumed = gs.find_blocks(THREE, checkpoint=path, max_blocks=2, **QUICK | {"rng": None})
    assert not searched
    assert resumed.to_dict() == gs.find_blocks(THREE, max_blocks=2, **QUICK).to_dict()


def test_ctrl_c_keeps_the_finished_blocks(tmp_path, monkeypatch, capsys):
    later_test = Plain._later_test

    def interrupted_after_two(self, number, remainder, scale):
        if remainder.taken.sum() > 30:
            raise KeyboardInterrupt
        return later_test(self, number, remainder, scale)

    monkeypatch.setattr(Plain, "_later_test", interrupted_after_two)
    with pytest.raises(KeyboardInterrupt) as caught:
        gs.find_blocks(THREE, **QUICK)
    assert [result.block.shape for result in caught.value.results] == [(6, 5), (7, 5)]
    assert capsys.readouterr().err.count("Found a") == 2
    monkeypatch.chdir(tmp_path)
    np.save("X.npy", THREE)
    assert main("detect X.npy --max-blocks 5 --n-resamples 39 --out r.json".split()) == 130
    saved, printed = gs.load_result("r.json"), capsys.readouterr().out
    assert (len(saved), saved.interrupted) == (2, True)
    assert printed.count("Found a") == 2 and "interrupted" in printed


@pytest.mark.skipif(os.name != "posix", reason="Windows reports a closed pipe in another way")
def test_a_closed_pipe_loses_no_file(tmp_path):
    np.save(tmp_path / "X.npy", noise((8, 6)) + 9 * np.eye(8, 6)[:, :1])
    flags = "detect X.npy --n-resamples 9 --out r.json --plot p.png --panel null".split()
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "gpu_scan", *flags]
    subprocess.run(command, cwd=tmp_path, stdout=writer, stderr=writer)
    os.close(writer)
    assert gs.load_result(tmp_path / "r.json").caveats and (tmp_path / "p.png").exists()


def test_calibrate_keeps_a_different_file_that_it_replaces(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for seed, backups in (1, 0), (1, 0), (2, 1), (3, 2):
        assert main(f"calibrate 6x5 --n-resamples 19 --seed {seed} --out null.npz".split()) == 0
        assert len(os.listdir()) == 1 + backups
        assert (f"null.backup-{backups}.npz" in capsys.readouterr().out) == bool(backups)
    assert [gs.Calibration.load(name).seed for name in sorted(os.listdir())] == [1, 2, 3]
