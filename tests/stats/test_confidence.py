"""Confidence is about the block that was reported, and the seed has little part in it."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.results.block import position_of
from gpu_scan.stats import members
from gpu_scan.stats.block import BlockPosition
from tests.support import real_noise
from tests.support.matrices import noise, planted

pytestmark = [
    pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning"),
    pytest.mark.usefixtures("short_pilot"),
]
QUICK = {"sizes": "lean", "n_resamples": 39}


@pytest.mark.parametrize("seed", range(3))
def test_a_clear_block_keeps_the_confidences_of_its_seeds_own_chains(seed):
    result = gs.detect(planted((60, 40), (8, 6), 2.5), rng=seed, **QUICK)
    own = members.confidences(result.scanned, position_of(result.block), seed)
    assert result.members()["confidence"].tolist() == np.concatenate(own).tolist()


def test_chains_that_move_to_another_block_are_held_to_this_one():
    X = noise((60, 60))
    X[:20, :20] += 2
    X[8:40, 8:50] += 4
    block = BlockPosition(np.arange(20), np.arange(20), 1)
    X[:8, :8] += 4
    assert members.confidences(X, block, 0)[1][20:50].min() > 0.9
    rows, columns = members.confidences(X, block, None)
    assert min(rows[8:20].min(), columns[8:20].min()) > 0.9 > columns[20:50].max()


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"control_rows": np.arange(39) >= 20},
        {"control_rows": np.arange(39) >= 30},
        {"permute": "flip-rows", "decorrelate": True},
    ],
    ids=["shuffle", "controls", "few controls", "flips"],
)
def test_another_seed_moves_no_line_far(options):
    kidneys, compared = real_noise.tissue().loc["kidney"].to_numpy(), 0
    for start in range(0, 200, 50):
        X = kidneys[:, start : start + 50]
        X = ((X - X.mean(axis=0)) / X.std(axis=0)).round(1)
        X[:12, :8] += 4 if "permute" in options else 2
        first, *others = (gs.detect(X, rng=seed, **QUICK, **options) for seed in range(3))
        for other in others:
            tables = first.members(), other.members()
            if tables[0]["in_block"].equals(tables[1]["in_block"]):
                compared += 1
                assert (tables[0]["confidence"] - tables[1]["confidence"]).abs().max() <= 0.1
    assert compared
