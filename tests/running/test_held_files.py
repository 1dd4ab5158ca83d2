"""Files that another program holds open, on a stand-in for Windows' refusals."""

import errno
from pathlib import Path
from types import SimpleNamespace

import pytest

import gpu_scan as gs
from gpu_scan.running import checkpoint, storage
from tests.support.helpers import FOUR_SIZES, assert_same_result
from tests.support.matrices import noise

X = noise((8, 6))
OPTIONS = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 39, "rng": 0}
CURE = r"held.json: another program holds it open.*Close that program"


@pytest.fixture
def path(tmp_path):
    return tmp_path / "held.json"


@pytest.fixture
def hold(monkeypatch, path):
    """`hold(method, times)` makes that many calls on the file fail, and lists the pauses."""
    pauses = []
    monkeypatch.setattr(storage, "time", SimpleNamespace(sleep=pauses.append))
    monkeypatch.setattr(checkpoint, "INTERVAL_SECONDS", 0)

    def refuse(method, times):
        original, left = getattr(Path, method), iter(range(times))

        def refusing(*arguments, **options):
            if path in arguments and next(left, None) is not None:
                raise PermissionError(errno.EACCES, "Access is denied", str(path))
            return original(*arguments, **options)

        monkeypatch.setattr(Path, method, refusing)
        return pauses

    return refuse


@pytest.mark.parametrize("method", ["replace", "open"])
def test_a_brief_hold_goes_unnoticed(hold, path, searched, method):
    gs.detect(X, checkpoint=path, **OPTIONS | {"n_resamples": 19})
    pauses = hold(method, 3)
    result = gs.detect(X, checkpoint=path, **OPTIONS)
    assert len(pauses) == 3
    searched.clear()
    assert_same_result(gs.detect(X, checkpoint=path, **OPTIONS), result)
    assert not searched


def test_a_lasting_hold_is_reported_once_and_loses_nothing(hold, path):
    gs.detect(X, checkpoint=path, **OPTIONS | {"n_resamples": 19})
    stored = path.read_bytes()
    hold("replace", 10**6)
    with pytest.warns(gs.ScanWarning, match=f"{CURE}.*the run goes on") as warned:
        result = gs.detect(X, checkpoint=path, **OPTIONS)
    assert len(warned) == 1
    assert_same_result(result, gs.detect(X, **OPTIONS))
    assert (path.read_bytes(), list(path.parent.iterdir())) == (stored, [path])


def test_a_file_that_cannot_be_read_is_not_called_damaged(hold, path):
    gs.detect(X, checkpoint=path, **OPTIONS)
    hold("open", 10**6)
    with pytest.raises(PermissionError, match=CURE):
        gs.detect(X, checkpoint=path, **OPTIONS)


def test_a_result_is_saved_in_the_same_way(hold, path):
    hold("replace", 10**6)
    with pytest.raises(PermissionError, match=CURE):
        gs.detect(X, **OPTIONS).save(path)
