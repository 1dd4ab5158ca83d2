"""Checkpoints, interrupts and early stopping."""

import errno
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.running import checkpoint, progress
from tests.support.helpers import FOUR_SIZES, ROOT, assert_same_result
from tests.support.matrices import noise, planted

X = planted((14, 10), height=0.8)
OPTIONS = {"sizes": FOUR_SIZES, "restarts": 2}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.npz"


def test_a_finished_run_resumes_and_extends_on_another_backend(backend, path, searched):
    first = gs.detect(X, n_resamples=99, checkpoint=path, **OPTIONS)
    searched.clear()
    assert_same_result(gs.detect(X, n_resamples=99, checkpoint=path, **OPTIONS), first)
    longer = gs.detect(X, n_resamples=150, checkpoint=path, backend=backend, **OPTIONS)
    assert sorted(searched) == list(range(129 + 99, 129 + 150))
    assert_same_result(longer, gs.detect(X, n_resamples=150, rng=first.seed, **OPTIONS))


def test_a_calibration_extends(path):
    seed = gs.calibrate(X.shape, n_resamples=99, checkpoint=path, **OPTIONS).seed
    pair = (
        gs.calibrate(X.shape, n_resamples=300, **OPTIONS, **how)
        for how in ({"checkpoint": path}, {"rng": seed})
    )
    assert_same_result(*(gs.detect(X, calibration=calibration, rng=0) for calibration in pair))


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"X": X[::-1]}, "data"),
        ({"X": X + 1}, "data"),
        ({"rng": 2}, "seed"),
        ({"permute": "rows"}, "permute"),
        ({"sizes": (2, 2)}, "sizes"),
        ({"restarts": 3}, "restarts"),
        ({"rounds": 1}, "rounds"),
        ({"stop_after": 5}, "stop_after"),
        ({"n_resamples": 50}, "already holds 99"),
    ],
)
def test_another_runs_checkpoint_is_refused_and_untouched(path, change, named):
    call = {"X": X, "n_resamples": 99, "rng": 1, "checkpoint": path} | OPTIONS
    gs.detect(**call)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=named):
        gs.detect(**call | change)
    assert path.read_bytes() == before


def restamped(**changes):
    def change(path):
        arrays = dict(np.load(path))
        header = json.dumps(json.loads(arrays["header"].tobytes()) | changes)
        np.savez(path, **arrays | {"header": np.frombuffer(header.encode(), np.uint8)})

    return change


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(path.read_bytes()[:-200]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (flip_a_bit, "damaged"),
        (restamped(format_version=2), "newer format"),
        (restamped(search_version=0), "another search"),
        (restamped(format="gpu_scan.calibration"), "not a checkpoint"),
    ],
)
def test_an_unusable_checkpoint_is_refused_and_untouched(path, spoil, message):
    gs.detect(X, n_resamples=99, checkpoint=path, **OPTIONS)
    spoil(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=message):
        gs.detect(X, n_resamples=99, checkpoint=path, **OPTIONS)
    assert path.read_bytes() == before


def test_a_full_disk_keeps_the_last_checkpoint_and_the_answer(path, monkeypatch):
    gs.detect(X, n_resamples=99, rng=0, checkpoint=path, **OPTIONS)
    before = path.read_bytes()

    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.warns(gs.ScanWarning, match="No space"):
        result = gs.detect(X, n_resamples=200, checkpoint=path, **OPTIONS)
    assert_same_result(result, gs.detect(X, n_resamples=200, rng=0, **OPTIONS))
    assert (path.read_bytes(), list(path.parent.iterdir())) == (before, [path])


def test_an_unwritable_path_fails_before_the_work(tmp_path, searched):
    for path in tmp_path / "absent" / "run.npz", tmp_path:
        with pytest.raises(OSError, match="Cannot write"):
            gs.detect(X, checkpoint=path)
    assert not searched


LONG_RUN = f"""
import signal, sys, time
import gpu_scan as gs
from gpu_scan.running import checkpoint, workers
import numpy as np
X = np.array({X.tolist()})
signal.signal(signal.SIGINT, signal.default_int_handler)
checkpoint.INTERVAL_SECONDS, checkpoint._WORK_PER_WRITE = float(sys.argv[2]), 0
workers.Threads.seconds_per_range = 0.002
original = workers.null_sums
def announced(*arguments):
    time.sleep(0.002)
    print(arguments[2], flush=True)
    return original(*arguments)
workers.null_sums = announced
gs.detect(X, n_resamples=10**7, rng=4, n_jobs=1, backend=sys.argv[3], checkpoint=sys.argv[1],
          **{OPTIONS})
"""


def stop_midway(path, interval, number, how, delay=0.0):
    # NumPy starts sooner, and Numba goes further in the time.
    backend = "numpy" if number < 1000 else "numba"
    command = [sys.executable, "-c", LONG_RUN, path, str(interval), backend]
    with subprocess.Popen(command, cwd=ROOT, stdout=subprocess.PIPE) as process:
        try:
            next(line for line in process.stdout if int(line) >= number)
            time.sleep(delay)
            process.send_signal(how)
            process.communicate(timeout=60)
        finally:
            process.kill()
    assert process.returncode == -how
    state = checkpoint.Checkpoint(path).state
    return len(state.pilot) + len(state.null)


def assert_resumes_exactly(path, done):
    options = {"n_resamples": done + 100} | OPTIONS
    assert_same_result(gs.detect(X, checkpoint=path, **options), gs.detect(X, rng=4, **options))


@posix_only
def test_a_run_killed_ten_times_equals_an_uninterrupted_one(path):
    done = [0]
    for kill in range(10):
        done.append(stop_midway(path, 0, done[-1] + 1 + 40 * kill, signal.SIGKILL, 0.0007 * kill))
    assert done == sorted(done)
    assert len(set(done)) >= 8
    assert_resumes_exactly(path, done[-1])


@posix_only
@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM])
def test_ctrl_c_and_sigterm_save_before_stopping(path, how):
    done = stop_midway(path, 3600, 1000, how)
    assert done > 128
    assert_resumes_exactly(path, done)


@pytest.mark.parametrize(("batch", "n_jobs"), [(1, 1), (50, 3)])
def test_sequential_stopping_is_besag_and_cliffords(backend, batch, n_jobs, path):
    full = gs.detect(X, rng=0, **OPTIONS)
    used = int(np.flatnonzero(full.null_distribution >= full.statistic)[9]) + 1
    options = {
        "rng": 0,
        "stop_after": 10,
        "batch": batch,
        "n_jobs": n_jobs,
        "backend": backend,
    } | OPTIONS
    early = gs.detect(X, checkpoint=path, **options)
    assert (early.n_resamples, early.pvalue, early.stopped_early) == (used, 10 / used, True)
    prefix = gs.detect(X, rng=0, n_resamples=used, alpha=0.5, **OPTIONS)
    np.testing.assert_array_equal(early.size_pvalues, prefix.size_pvalues)
    assert_same_result(gs.detect(X, checkpoint=path, **options), early)


def test_sequential_stopping_is_cheap_on_noise_and_changes_nothing_on_signal(searched):
    assert gs.detect(noise((30, 20)), n_resamples=1e9, stop_after=10, rng=0, n_jobs=1).stopped_early
    assert len(searched) < 128 + 200
    assert gs.detect(planted(), n_resamples=199, stop_after=10, rng=0).pvalue == 1 / 200
    with pytest.raises(ValueError, match="correction='maxt'"):
        gs.detect(X, stop_after=10, correction="bonferroni")


def test_the_progress_bar_shows_only_when_wanted(capsys):
    gs.detect(X, n_resamples=99, progress=True, **OPTIONS)
    assert "227/227" in capsys.readouterr().err
    gs.detect(X, n_resamples=99, **OPTIONS)
    assert not capsys.readouterr().err


def test_the_bar_appears_while_the_matrix_is_still_being_prepared(capsys, monkeypatch):
    def wait_for_the_bar(*_):
        for _ in range(3000):
            if "0/227" in capsys.readouterr().err:
                raise KeyboardInterrupt
            time.sleep(0.01)

    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("gpu_scan.engine.methods.prepare", wait_for_the_bar)
    with pytest.raises(KeyboardInterrupt):
        gs.detect(X, n_resamples=99)


@pytest.mark.parametrize(
    ("options", "said", "unsaid"),
    [
        ({}, ["will take about", "sizes='fast'", "n_resamples='auto'", "calibration"], []),
        ({"n_resamples": "auto"}, ["up to"], ["auto"]),
        ({"sizes": "fast", "stop_after": 50}, ["up to", "calibration"], ["fast", "stop_after"]),
        ({"permute": "flip-rows", "sizes": "lean"}, ["fast"], ["calibration"]),
        ({"progress": False}, [], ["gpu_scan"]),
    ],
    ids=str,
)
def test_a_long_run_says_so_once_with_the_shortcuts_that_apply(
    capsys, monkeypatch, options, said, unsaid
):
    monkeypatch.setattr(progress, "LONG_SECONDS", 0)
    monkeypatch.setattr("gpu_scan.running.pace.TELLING_SECONDS", 0)
    gs.detect(X, **{"n_resamples": 99, "rng": 0} | options)
    message = capsys.readouterr().err
    assert message.count("this run") == bool(said)
    assert [text for text in said + unsaid if text in message] == said


@pytest.mark.parametrize(
    ("per_second", "spoken"),
    [(20, None), (11, "80 seconds"), (2, "7.5 minutes"), (0.1, "2.5 hours"), (1e-4, "100 days")],
)
def test_the_forecast_is_the_remaining_work_over_the_speed(capsys, per_second, spoken):
    with progress.Progress("auto", 1000) as watched:
        watched.skip(100)
        watched.forecast(per_second)
    expected = f"gpu_scan: this run will take about {spoken}.\n" if spoken else ""
    assert capsys.readouterr().err == expected
