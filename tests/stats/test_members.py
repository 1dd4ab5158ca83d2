"""`members()`, and the effect in the data's own units."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import special

import gpu_scan as gs
from gpu_scan.stats import members
from gpu_scan.stats.block import BlockPosition
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise, planted
from tests.support.null_cases import CASES, case

QUICK = {"n_resamples": 99, "rng": 0}


def enumerated(scores):
    """The model's exact probabilities, summed over every block."""
    present, values = ~np.isnan(scores), np.nan_to_num(scores)
    subsets = [np.array(list(itertools.product((0, 1), repeat=n))) for n in scores.shape]
    totals, counts = (subsets[0] @ cells @ subsets[1].T for cells in (values, present))
    z = totals / np.sqrt(counts + 1)
    priors = [special.beta(1 + axis.sum(axis=1), 10 + (1 - axis).sum(axis=1)) for axis in subsets]
    weights = np.outer(*priors) * np.exp(z**2 / 2) * special.ndtr(z) / np.sqrt(counts + 1)
    weights /= weights.sum()
    return weights.sum(axis=1) @ subsets[0], weights.sum(axis=0) @ subsets[1]


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("gaps", [False, True])
def test_the_sampler_settles_on_the_models_exact_probabilities(monkeypatch, sign, gaps):
    monkeypatch.setattr(members, "_CHAINS", 400)
    X, outside = planted((7, 6), (3, 3), 1.5), np.ones((7, 6), bool)
    outside[:3, :3] = False
    if gaps:
        X[noise(X.shape, 1) > 0.8] = np.nan
    expected = enumerated((X - np.nanmean(X[outside])) / np.nanstd(X[outside]))
    block = BlockPosition(np.arange(3), np.arange(3), sign)
    for found, exact in zip(members.confidences(5 + 3 * sign * X, block, 0), expected, strict=True):
        # Four standard errors, if each chain gave only ten independent draws.
        np.testing.assert_allclose(found, exact, atol=4 * 0.5 / np.sqrt(400 * 10))


def test_sure_lines_are_planted_ones_and_the_rest_often_are_not():
    shape, block = (200, 100), (10, 15)
    calibration, theta = gs.calibrate(shape, sizes="lean", n_resamples=999, rng=0), 1.3
    tables = []
    for seed in range(20):
        X, truth = gs.simulate(shape, block, theta * gs.critical_theta(shape, block), rng=seed)
        if (result := gs.detect(X, calibration=calibration, rng=seed)).significant:
            tables.append(result.members().assign(true=[*truth.row_mask, *truth.column_mask]))
    table = pd.concat(tables)
    sure, doubtful = table.query("confidence >= 0.9"), table.query("in_block & confidence < 0.9")
    assert len(sure) > 100
    assert (~sure["true"]).sum() <= binomial_bounds(len(sure), 0.05)[1]
    assert (~doubtful["true"]).sum() > binomial_bounds(len(doubtful), 0.05)[1]


def test_the_table_has_every_line_with_its_mean_in_the_datas_units():
    X = pd.DataFrame(126 + planted()).add_prefix("c").add_prefix("r", axis=0)
    X.iloc[2, 1] = X.iloc[20, :5] = np.nan
    result = gs.detect(X, transform="rank", nan_policy="omit", **QUICK)
    table, rows, columns = result.members(), result.block.rows, result.block.columns
    inside = X.iloc[rows, columns].to_numpy()
    assert np.isnan(inside).sum() == 1
    assert list(table) == ["axis", "position", "label", "in_block", "mean", "confidence"]
    assert table["axis"].tolist() == ["row"] * 30 + ["column"] * 20
    assert table["position"].tolist() == [*range(30), *range(20)]
    assert table["label"].tolist() == [*X.index, *X.columns]
    assert table.query("in_block")["label"].tolist() == [*X.index[rows], *X.columns[columns]]
    np.testing.assert_allclose(
        table["mean"], [*X.iloc[:, columns].mean(axis=1), *X.iloc[rows].mean()]
    )
    outside = (X.sum().sum() - np.nansum(inside)) / (X.count().sum() - inside.size + 1)
    assert (result.mean_inside, result.mean_outside) == pytest.approx((np.nanmean(inside), outside))
    assert f"mean {np.nanmean(inside):.4g} inside, against {outside:.4g} outside" in str(result)


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize("name", CASES)
def test_every_null_has_members_and_one_seed_gives_one_table(name):
    X, options = case(name)
    first, second = (gs.detect(X, backend=b, **options).members() for b in ("numpy", "numba"))
    pd.testing.assert_frame_equal(first, second, check_exact=True)
    assert first["confidence"].between(0, 1).all()


def test_under_flips_the_text_doubts_the_confidences():
    X = planted((40, 30), (8, 8), 4)
    assert "too high" in str(gs.detect(X, permute="flip-rows", **QUICK))
    assert "too high" not in str(gs.detect(X, **QUICK))


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize("scale", [1e-300, 1, 1e300])
@pytest.mark.parametrize("X", [np.pad(np.ones((4, 3)), (0, 9)), planted()], ids=["clean", "noisy"])
def test_a_clear_block_is_sure_at_any_scale(X, scale):
    result = gs.detect(X * scale, **QUICK)
    table = result.members()
    assert ((table["confidence"] > 0.9) == table["in_block"]).all()
    assert result.mean_inside == pytest.approx(scale * X[:4, :3].mean(), rel=0.2, abs=0)


def test_the_surest_members_come_first(tmp_path):
    X = planted((40, 30), (8, 8), 2.5)
    X[0, :8], X[1, :8] = 1.45, 1.6
    result = gs.detect(X, **QUICK)
    rows = result.members().query("in_block & axis == 'row'")
    expected = rows.sort_values("confidence", ascending=False, kind="stable")["position"].tolist()
    assert expected[-2:] == [1, 0]
    assert ", ".join(map(str, expected)) in str(result)
    result.save(tmp_path / "members.csv")
    saved = pd.read_csv(tmp_path / "members.csv")
    assert saved.query("axis == 'row'")["position"].tolist() == expected
    assert saved["significant"].all()
    gs.detect(noise((12, 9)), **QUICK).save(tmp_path / "members.csv")
    assert not pd.read_csv(tmp_path / "members.csv")["significant"].any()


def test_a_table_of_blocks_leaves_earlier_blocks_out_of_the_outside():
    X = planted((60, 40), (8, 6), 20)
    X[30:40, 20:25] += 2.5
    table = gs.find_blocks(X, alpha=0.01, **QUICK).to_frame()
    assert table[["block", "rows", "columns"]].to_numpy().tolist() == [[1, 8, 6], [2, 10, 5]]
    rest = (X.sum() - X[:8, :6].sum() - X[30:40, 20:25].sum()) / (X.size - 98)
    assert table["mean_outside"][1] == pytest.approx(rest)
    assert sorted(table["column_labels"][1]) == [*range(20, 25)]
    empty = gs.find_blocks(np.zeros((5, 5)), **QUICK).to_frame()
    assert (len(empty), list(empty)) == (0, list(table))


def test_the_floor_is_explained():
    result = gs.detect(planted(), **QUICK)
    beyond = result.statistic - result.null_distribution.max()
    assert f"{beyond:.1f} null SDs beyond the null's largest" in str(result)
    with pytest.warns(gs.ScanWarning, match="cannot reject"):
        text = str(gs.detect(planted(), n_resamples=9, rng=0))
    assert text.startswith("Inconclusive") and "No evidence" not in text


def test_a_line_that_is_beyond_doubt_gets_exactly_1_or_0():
    table = gs.detect(planted(height=30), **QUICK).members()
    assert table["confidence"].tolist() == table["in_block"].tolist()
