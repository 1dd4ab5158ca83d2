import csv
import io
import json
import math
import sys

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpu_scan as gs
from tests.support.helpers import FOUR_SIZES, assert_same_result
from tests.support.matrices import noise, planted

QUICK = {"n_resamples": 99, "rng": 0}
AWKWARD = ["<b>", "$x$", "=1+1", r"$\nope{$", "@a", "a\x1b[2Jb"]


@pytest.fixture(scope="module")
def labelled():
    rows, columns = AWKWARD + [f"r{i}" for i in range(24)], [f"c{j}" for j in range(20)]
    return gs.detect(pd.DataFrame(planted(), rows, columns), **QUICK)


def test_the_block_has_positions_labels_masks_and_its_las_score(labelled):
    block, X = labelled.block, planted()
    assert (block.rows.tolist(), block.columns.tolist()) == (list(range(6)), list(range(5)))
    assert (block.row_labels, block.column_labels) == (AWKWARD, ["c0", "c1", "c2", "c3", "c4"])
    assert block.mean == pytest.approx(X[block.row_mask][:, block.column_mask].mean())
    z = stats.zscore(X, axis=None)[:6, :5].sum() / math.sqrt(30)
    ways = math.comb(30, 6) * math.comb(20, 5)
    assert block.score == pytest.approx(-stats.norm.logsf(z) - math.log(ways))


def test_statistics_are_the_scans_in_the_datas_units():
    X = 1000 + 7 * planted()
    result, found = gs.detect(X, **QUICK), gs.scan(X, rng=0)
    sums = [X[np.ix_(r, c)].sum() for r, c in zip(found.rows, found.columns, strict=True)]
    np.testing.assert_allclose(result.statistics, sums, rtol=1e-14)
    assert result.to_frame()["adjusted_pvalue"].min() == result.pvalue


def test_less_mirrors_greater_and_two_sided_finds_either():
    greater, less = (
        gs.detect(planted(), **QUICK),
        gs.detect(-planted(), alternative="less", **QUICK),
    )
    np.testing.assert_array_equal(less.statistics, -greater.statistics)
    for sign, direction in (1, "greater"), (-1, "less"):
        both = gs.detect(sign * planted(), alternative="two-sided", **QUICK)
        assert (both.pvalue, both.block.direction, both.block.shape) == (0.01, direction, (6, 5))


def test_bonferroni_gets_enough_permutations_or_a_warning():
    result = gs.detect(planted(), sizes=FOUR_SIZES, correction="bonferroni", rng=0)
    assert (result.n_resamples, result.pvalue, result.pvalue_floor) == (159, 0.025, 0.025)
    assert result.pvalue == pytest.approx(4 * result.size_pvalues.min())
    with pytest.warns(gs.ScanWarning, match="at least 3359"):
        floor = gs.detect(noise((200, 100)), correction="bonferroni", n_resamples=1e1).pvalue_floor
    assert floor == 1


def test_the_interval_is_clopper_and_pearsons(labelled):
    for result in labelled, gs.detect(noise((12, 9)), **QUICK):
        count = int((result.null_distribution >= result.statistic).sum())
        assert result.pvalue == (count + 1) / 100
        assert result.pvalue_interval(0.9) == pytest.approx(
            stats.binomtest(count, 99).proportion_ci(0.9)
        )


@pytest.mark.parametrize("rng", [None, np.random.default_rng(1), 2**100])
def test_the_record_repeats_the_run(rng):
    result = gs.detect(
        planted(), sizes=np.array(FOUR_SIZES), permute="rows", n_resamples=np.int64(39), rng=rng
    )
    record = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert (record["format_version"], record["versions"]["gpu_scan"]) == (9, gs.__version__)
    assert_same_result(gs.detect(planted(), rng=record["seed"], **record["options"]), result)


def test_the_text_says_what_was_found(labelled):
    assert "Found a 6 × 5 block of unusually large values (p = 0.01)" in str(labelled)
    assert "at its floor" in str(labelled)
    assert "\x1b" not in str(labelled)
    nothing = str(gs.detect(np.zeros((5, 5)), **QUICK))
    assert nothing.startswith("No evidence")
    assert "floor" not in nothing


def test_labels_stay_text_everywhere(labelled, tmp_path):
    html = labelled._repr_html_()
    assert "&lt;b&gt;" in html and "<b>" not in html and "$x$" not in html

    labelled.save(tmp_path / "members.csv")
    with open(tmp_path / "members.csv", encoding="utf-8", newline="") as file:
        labels = [row["label"] for row in csv.DictReader(file)]
    assert labels[:5] == ["<b>", "$x$", "'=1+1", r"$\nope{$", "'@a"]
    labelled.save(tmp_path / "result.json")
    assert json.loads((tmp_path / "result.json").read_text())["block"]["row_labels"] == AWKWARD

    figure = labelled.plot()
    figure.savefig(io.BytesIO())
    ticks = figure.axes[0].get_yticklabels()
    assert [tick.get_text() for tick in ticks[:4]] == AWKWARD[:4]
    assert not any(tick.get_parse_math() for tick in ticks)


def test_the_heat_map_puts_the_block_first():
    X, truth = gs.simulate((30, 20), (6, 5), 4, rng=0)
    image = gs.detect(X, **QUICK).plot().axes[0].images[0].get_array()
    np.testing.assert_array_equal(image[:6, :5], X[np.ix_(truth.rows, truth.columns)])


@pytest.mark.parametrize("X", [np.zeros((1, 1)), noise((1700, 3)), np.where(np.eye(6), np.nan, 1)])
def test_odd_matrices_can_be_plotted(X):
    figure = gs.detect(X, nan_policy="omit", n_resamples=19, rng=0).plot()
    figure.savefig(io.BytesIO())
    assert len(figure.axes[0].images[0].get_array()) == min(len(X), 500)


@pytest.mark.parametrize(
    "options",
    [{}, {"stop_after": 3}, {"correction": "bonferroni", "alternative": "two-sided", "alpha": 0.2}],
    ids=str,
)
def test_from_dict_undoes_to_dict(options):
    frame = pd.DataFrame(planted(height=1.5)).add_prefix("c")
    options = options | {"sizes": FOUR_SIZES} | QUICK
    for outcome in gs.detect(frame, **options), gs.find_blocks(frame, **options):
        again = type(outcome).from_dict(json.loads(json.dumps(outcome.to_dict())))
        assert (again.to_dict(), str(again)) == (outcome.to_dict(), str(outcome))
    with pytest.raises(ValueError, match="no matrix to draw"):
        again.plot(panel="matrix")


def test_a_record_that_cannot_be_read_is_named(labelled):
    record = labelled.to_dict()
    for wrong, message in (
        (record | {"format_version": 99}, "newer format"),
        (record | {"format": "gpu_scan.results"}, "not a result"),
        (record | {"block": {}}, "not a whole"),
        ("result.json", "to_dict"),
    ):
        with pytest.raises(ValueError, match=message):
            gs.Result.from_dict(wrong)


@pytest.mark.parametrize(("encoding", "times"), [("ascii", "x"), ("cp437", "x"), ("cp1252", "×")])
def test_everything_prints_on_any_console(monkeypatch, tmp_path, encoding, times):
    frame = pd.DataFrame(planted()).add_prefix("β")
    frame.to_csv(tmp_path / "table.csv")
    results = gs.find_blocks(frame, max_blocks=1, **QUICK)
    calibration = gs.calibrate((6, 5), n_resamples=9)
    console = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", console)
    read = gs.read_matrix(tmp_path / "table.csv").attrs["read"]
    print(results, results[0], [results[0].block], calibration, read, flush=True)
    printed = console.buffer.getvalue().decode(encoding)
    assert printed.count(f"6 {times} 5") == 4
    assert "\\u03b20" in printed
