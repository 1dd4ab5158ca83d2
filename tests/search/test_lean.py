"""The lean net."""

import hashlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.search import lean
from tests.support import naive
from tests.support.helpers import assert_same_result, binomial_bounds, evidence
from tests.support.matrices import noise, planted

LEAN = {"sizes": "lean", "n_resamples": 99, "rng": 0}


@pytest.mark.parametrize(
    ("length", "sizes"),
    [
        (1, [1]),
        (4, [2, 3, 4]),
        (100, [2, 3, 5, 8, 16, 32, 57, 88]),
        (20_000, [2, 3, 5, 8, 16, 32, 64, 128, 384, 1152, 3456, 17_500]),
    ],
)
def test_the_sizes_on_an_axis(length, sizes):
    assert lean.axis(length).tolist() == sizes


@given(st.integers(2, 10**6))
def test_an_axis_runs_from_2_to_near_its_end(length):
    sizes = lean.axis(length)
    assert sizes[0] == 2 and 7 / 8 * length <= sizes[-1] <= length


@pytest.mark.parametrize("shape", [(1, 9), (7, 5), (150, 90), (40, 300), (1100, 12)])
@pytest.mark.parametrize("levels", [2, 50_000])
def test_the_search_gives_the_oracles_blocks(backend, shape, levels):
    X = np.random.default_rng(0).integers(0, levels, shape)
    found = gs.scan(X, "lean", rng=4, backend=backend)
    blocks = zip(found.statistics, map(list, found.rows), map(list, found.columns), strict=True)
    assert list(blocks) == naive.search(X, found.sizes, None, None, 0, 4, lean=naive.lean_effort)


def test_a_seed_keeps_its_answer(backend):
    X = np.random.default_rng(0).integers(0, 1000, (1100, 70))
    sums = gs.scan(X, "lean", rng=0, backend=backend).statistics.astype("<i8")
    assert hashlib.sha256(sums).hexdigest()[:12] == "0040ad40a975"


def test_the_level():
    def rejects(seed):
        X = np.random.default_rng(seed).exponential(size=(40, 6))
        return evidence(X, calibration=calibration, rng=seed).significant

    calibration = gs.calibrate((40, 6), sizes="lean", n_resamples=19_999, rng=0)
    low, high = binomial_bounds(300, 0.05)
    assert low <= sum(map(rejects, range(300))) <= high


def test_a_result_repeats_from_its_options_and_finds_the_block(backend):
    X = planted((60, 40), (10, 7))
    result = gs.detect(X, **LEAN)
    assert (result.pvalue, result.block.shape) == (0.01, (10, 7))
    assert_same_result(result, gs.detect(X, rng=0, backend=backend, **result.options))


def test_a_stored_calibration_keeps_the_lean_search(tmp_path):
    X, path = noise((70, 9)), tmp_path / "null.npz"
    calibration = gs.calibrate(X.shape, **LEAN)
    calibration.save(path)
    result = gs.detect(X, calibration=calibration, rng=1)
    assert result.options["sizes"] == "lean"
    assert_same_result(result, gs.detect(X, calibration=path, sizes="lean", rng=1))
    listed = gs.calibrate(X.shape, **LEAN | {"sizes": calibration.sizes})
    with pytest.raises(ValueError, match="sizes does not match"):
        gs.detect(X, calibration=listed, sizes="lean")


def test_a_checkpoint_tells_the_lean_search_from_its_sizes_listed(tmp_path):
    X, shared = noise((70, 9)), {"checkpoint": tmp_path / "run", "restarts": 1, "rounds": 2}
    sizes = gs.detect(X, **LEAN, **shared).sizes
    with pytest.raises(ValueError, match="lean net"):
        gs.detect(X, **LEAN | {"sizes": sizes}, **shared)


def test_the_study_and_the_command_line_take_it(tmp_path, capsys):
    table = gs.power_study((40, 30), (8, 6), signals=3, replicates=2, **LEAN)
    assert table["reject"].all()
    np.save(tmp_path / "X.npy", planted((60, 40), (10, 7)))
    flags = ["--sizes", "lean", "--n-resamples", "99", "--max-blocks", "2", "--seed", "0"]
    main(["detect", str(tmp_path / "X.npy"), *flags])
    assert f"{len(lean.axis(60)) * len(lean.axis(40))} sizes" in capsys.readouterr().out
