"""The outline by likelihood, which works on a few rows at a time."""

import numpy as np
import pytest

from gpu_scan import _common
from gpu_scan.nulls.base import CellFit
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.likelihood import Model


@pytest.mark.parametrize("binary", [False, True])
def test_pieces_give_the_outline_of_the_whole(monkeypatch, binary):
    generator, means = np.random.default_rng(0), np.full((41, 30), 0.15 if binary else 2.0)
    raised = means.copy()
    raised[:10, :8] *= 6
    if binary:
        cells = 1.0 * (generator.random(means.shape) < raised)
        model = Model.of(cells, CellFit(means))
    else:
        model = Model.of(1.0 * generator.poisson(raised), CellFit(means, np.zeros(30)))
    start = BlockPosition(np.arange(2, 12), np.arange(7), 1)
    whole, score = model.outline(start)
    monkeypatch.setattr(_common, "CELLS_IN_A_PIECE", 100)
    pieced, same = model.outline(start)
    assert whole.rows.tolist() == pieced.rows.tolist()
    assert whole.columns.tolist() == pieced.columns.tolist()
    assert len(set(whole.rows) ^ set(range(10))) <= 1 and same == pytest.approx(score)
