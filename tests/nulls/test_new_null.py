"""A null added as docs/architecture.md describes: one class, and one entry in the table."""

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.nulls import table
from gpu_scan.nulls.base import Null
from gpu_scan.nulls.table import NULLS
from gpu_scan.search.philox import CELLS, words
from tests.support import naive
from tests.support.helpers import assert_same_result, drawn
from tests.support.matrices import planted

OPTIONS = {
    "permute": "rotate",
    "sizes": [(4, 2), (4, 3), (6, 2), (6, 3)],
    "restarts": 2,
    "n_resamples": 39,
    "rng": 7,
}
X = planted((12, 16), (6, 3))


class Rotate(Null):
    """Turn each row by a random number of places, as for series in time."""

    description = "rotations of each row"
    exact = True

    def tables(self, matrix, scanned, key):
        return {"row_starts": np.arange(matrix.shape[0])[:, None] * matrix.shape[1]}

    def draw(self, xp, cells, tables, numbers, key):
        rows, columns = cells.shape
        turns = (words(xp, rows, 0, numbers, CELLS, key) * columns >> 32).astype(np.int64)
        places = turns[:, :, None] + xp.arange(columns)
        return cells.ravel()[tables["row_starts"] + places - columns * (places >= columns)]


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(NULLS, "rotate", Rotate)


def test_each_backend_draws_it_and_gives_one_answer(every_backend):
    cells = np.arange(192).reshape(12, 16)
    turned = [np.roll(row, -(naive.word(i, 0, 5, 0, 7) >> 28)) for i, row in enumerate(cells)]
    stack = drawn(every_backend, cells, Rotate(None), {"row_starts": cells[:, :1]}, [5])
    np.testing.assert_array_equal(stack[0], turned)

    result = gs.detect(X, backend=every_backend, **OPTIONS)
    assert (result.backend, result.pvalue, result.block.shape) == (every_backend, 0.025, (6, 3))
    assert "39 rotations of each row" in str(result)
    assert_same_result(result, gs.detect(X, backend="numpy", batch=1, **OPTIONS))


def test_a_null_can_be_asked_for_by_other_options_as_controls_and_residuals_are(monkeypatch):
    class RotateLogs(Rotate):
        is_a_permute = False

        @classmethod
        def is_asked_for(cls, name, options):
            return options.transform == "log"

    monkeypatch.setattr(table, "NULLS", {"logs": RotateLogs} | NULLS)
    options = OPTIONS | {"permute": "all"}
    assert gs.detect(X, transform="log", **options).null == "rotations of each row"
    assert gs.detect(X, **options).null == "permutations of all cells"
    for name in "logs", "controls", "pearson":
        with pytest.raises(ValueError, match="permute must be one of 'all'"):
            gs.detect(X, permute=name)


def test_it_reaches_checkpoints_several_blocks_and_the_command_line(tmp_path, capsys):
    result = gs.detect(X, checkpoint=tmp_path / "run", **OPTIONS)
    with pytest.raises(ValueError, match="permute"):
        gs.detect(X, checkpoint=tmp_path / "run", **OPTIONS | {"permute": "all"})
    assert_same_result(gs.find_blocks(X, **OPTIONS)[0], result)
    np.save(tmp_path / "X.npy", X)
    assert main(["detect", str(tmp_path / "X.npy"), "--permute", "rotate"]) == 0
    assert "rotations" in capsys.readouterr().out
