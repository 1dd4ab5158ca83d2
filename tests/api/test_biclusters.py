"""Finding groups of samples, and confirming them."""

import itertools

import anndata
import numpy as np
import pandas as pd
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.confirmation import RunOfFlips
from gpu_scan.stats.pvalues import Comparison
from gpu_scan.stats.tally import NullSample, Scale, Tally
from tests.support import real_noise
from tests.support.helpers import assert_same_result, binomial_bounds
from tests.support.matrices import noise, three_groups, with_blocks

QUICK = {"n_resamples": 99, "rng": 0}
X, TRUTH = three_groups()
FRAME = pd.DataFrame(X).add_prefix("g").add_prefix("s", axis=0)


def overlaps(masks, others):
    return np.array([[(a & b).sum() / (a | b).sum() for b in others] for a in masks])


def assert_finds_the_groups(masks):
    assert len(masks) == len(TRUTH) and (overlaps(TRUTH, masks).max(axis=1) >= 0.8).all()


def test_high_and_low_groups_are_found_confirmed_and_repeatable():
    found = gs.biclusters(FRAME, samples="rows", **QUICK)
    assert_finds_the_groups(found.row_masks)
    assert sorted(r.block.direction for r in found) == ["greater", "greater", "less"]
    assert found.to_frame()["kind"].tolist() == ["group"] * 3 and not found.final.confirmed
    assert "Found 3 confirmed groups in 72 samples (rows)" in str(found)
    for question in "go together more than independent", "stand apart by more than":
        assert question in str(found) and question in str(found[1])
    again = {"rng": found[0].seed} | found[0].options
    assert gs.find_blocks(FRAME, **again).to_dict() == found.to_dict()
    assert gs.biclusters(FRAME, **again).to_dict() == found.to_dict()
    assert_same_result(gs.detect(FRAME, **again), found[0])


@pytest.mark.usefixtures("short_pilot")
def test_every_backend_gives_one_answer(every_backend):
    options = {"sizes": [(8, 5), (8, 8), (16, 8)], "restarts": 1, "n_resamples": 19, "rng": 0}
    ours, numpy = (
        gs.biclusters(X[:40, :20], "rows", max_blocks=2, backend=name, **options)
        for name in (every_backend, "numpy")
    )
    assert len(ours) == 2
    for pair in zip(ours, numpy, strict=True):
        assert_same_result(*pair)


GENERATOR = np.random.default_rng(1)
DEPTHS, BATCHES = GENERATOR.lognormal(0, 0.5, (len(X), 1)), np.arange(len(X)) % 2
KINDS = {
    "unlogged": (np.exp(X) * DEPTHS, {}),
    "counts": (GENERATOR.poisson(30 * np.exp(X / 2) * DEPTHS), {}),
    "gaps": (np.where(noise(X.shape, 1) > 1.7, np.nan, X), {"nan_policy": "omit"}),
    "batches": (X + 3 * noise((2, X.shape[1]), 2)[BATCHES], {"row_strata": BATCHES}),
    "constant variables": (np.hstack([X + 3 * np.log(DEPTHS), np.ones((len(X), 30))]), {}),
    "ranks": (X, {"transform": "rank"}),
    "stopping early": (X, {"stop_after": 2}),
    "the full net": (X, {"sizes": None}),
}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.usefixtures("short_pilot")
def test_each_kind_of_matrix_gives_the_groups_on_either_axis(kind):
    matrix, options = KINDS[kind]
    found = gs.biclusters(matrix, "rows", max_blocks=3, **options, **QUICK)
    assert_finds_the_groups(found.row_masks)
    assert found[0].options["transform"] == options.get(
        "transform", "pearson" if kind == "counts" else "normal"
    )
    turned = {name.replace("row_", "column_"): value for name, value in options.items()}
    found = gs.biclusters(matrix.T, "columns", max_blocks=3, **turned, **QUICK)
    assert_finds_the_groups(found.column_masks)
    assert found[0].confirmed and (found.members().groupby("block").size() > 20).all()


def test_one_group_is_reported_once_and_outliers_never():
    Y = noise((60, 200))
    Y[:12, :40] += 4
    Y[:12, 40:70] -= 4
    found = gs.biclusters(Y, "rows", confirm=None, **QUICK)
    assert [r.block.rows.tolist() for r in found] == [list(range(12))]
    assert "correlated module" in str(found) and "Not tested" in str(found[0])
    Y[:12] = noise((12, 200), 1)
    Y[30:32, 100:160] += 6
    found = gs.biclusters(Y, "rows", **QUICK)
    assert len(found) == 0 and "alone or in twos: 30, 31" in str(found)
    assert found.row_masks.shape == (0, 60) and "confirmed_pvalue" in found.to_frame()


def test_both_of_two_classes_are_reported_with_their_markers():
    Y = noise((50, 100))
    Y[:22, :20] += 4
    Y[22:, 20:40] += 4
    found = gs.biclusters(Y, "rows", max_blocks=2, **QUICK)
    assert sorted(r.block.rows.tolist() for r in found) == [[*range(22)], [*range(22, 50)]]
    one_sided = gs.biclusters(-X, "rows", alternative="greater", max_blocks=1, **QUICK)
    assert overlaps(one_sided.row_masks, TRUTH).argmax() == 2


def test_the_tissues_are_named():
    found = gs.biclusters(real_noise.tissue(), "rows", max_blocks=7, n_resamples=99, rng=0)
    named = found.enrichment().groupby("block").head(1)
    pure = named[named["inside"] >= 0.8 * named["inside_total"]]
    assert {"liver", "colon", "kidney", "cerebellum"} <= set(pure["level"])
    assert "26 of 26 liver" in str(found) and found[0].confirmed
    assert (overlaps(found.row_masks, found.row_masks) > 0.5).sum() == len(found)


@pytest.mark.usefixtures("short_pilot")
def test_correlation_is_a_module_and_noise_is_nothing():
    trials, options = 40, {"n_resamples": 19, "stop_after": 1, "max_blocks": 2, "n_jobs": 1}
    generators = list(map(np.random.default_rng, range(trials)))
    modules = [
        gs.biclusters(real_noise.correlated(g, (40, 24), 0.6), "rows", rng=g, **options)
        for g in generators
    ]
    assert all(modules) and "correlated module" in modules[0].to_frame()["kind"].tolist()
    most = binomial_bounds(trials, 0.05)[1]
    assert sum(any(r.confirmed for r in found) for found in modules) <= most
    quiet = (gs.biclusters(g.normal(size=(40, 24)), "rows", rng=g, **options) for g in generators)
    assert sum(map(bool, quiet)) <= most


def test_confirming_changes_no_other_answer_and_never_beats_its_run():
    options = {"max_blocks": 3, "alternative": "two-sided", "sizes": "lean"} | QUICK
    plain, both = (gs.find_blocks(X, **options, confirm=c) for c in (None, "flip-rows"))
    assert np.isnan(plain[0].confirmed_pvalue) and "kind" not in plain.to_frame()
    assert both.to_frame().drop(columns=["confirmed_pvalue", "kind"]).equals(plain.to_frame())
    assert str(both).count("Found a group") == 3
    for result in both:
        assert result.confirmed_pvalue >= result.to_dict()["confirmation"]["run_pvalue"]


def test_a_blocks_score_is_that_of_its_best_part_and_is_capped():
    cells = np.rint(100 * noise((12, 8))).astype(np.int16)
    cells[:5, :4] += 400
    block, sizes = BlockPosition(np.arange(5), np.arange(4), 1), np.array([[4, 3]])
    parts = itertools.product(*(itertools.combinations(range(n), n - 1) for n in (5, 4)))
    best = max(cells[np.ix_(*part)].sum() for part in parts)
    maxima = Tally((best + np.array([-20.0, -1, 0, 1, 20]),))
    sample = NullSample(Scale(np.zeros(1), np.ones(1)), maxima)

    def run(own_sum, own_samples):
        own = Comparison(np.array([own_sum]), sample)
        return RunOfFlips([cells], (1,), sizes, own, np.isin(range(12), own_samples)[None])

    assert run(best + 99, range(8, 12)).pvalue(block) == (1 + 3) / 6
    assert run(best - 10, range(8, 12)).pvalue(block) == (1 + 4) / 6
    assert run(best + 99, range(4)).pvalue(block) == 1 / 6
    for samples in 1, 12:
        unlike_the_size = BlockPosition(np.arange(samples), np.arange(4), 1)
        assert run(best + 99, range(4)).pvalue(unlike_the_size) == 1


@pytest.mark.usefixtures("short_pilot")
def test_a_module_does_not_borrow_the_evidence_of_a_group():
    trials, borrowed = 8, 0
    for generator in map(np.random.default_rng, range(trials)):
        Y, true = real_noise.modules_and_a_group(generator, (150, 120), 0.1)
        found = gs.biclusters(Y, "rows", max_blocks=5, n_resamples=19, rng=generator)
        is_it = overlaps(found.row_masks, [true])[:, 0] > 0.5
        assert is_it.sum() == 1
        borrowed += any(r.confirmed for r, it in zip(found, is_it, strict=True) if not it)
    assert borrowed <= binomial_bounds(trials, 0.05, 0.01)[1]


def test_a_group_that_only_the_flips_see_comes_fifth():
    generator = np.random.default_rng(0)
    Y = np.hstack([real_noise.correlated(generator, (100, 80), 0.8) for _ in range(2)])
    Y[:8, ::8] += 3
    alone, both = (
        gs.biclusters(Y, "rows", max_blocks=5, confirm=c, **QUICK) for c in (None, "flip-rows")
    )
    assert (alone.row_masks[:4] == both.row_masks[:4]).all() and alone[4].block.shape[0] > 20
    assert both[4].confirmed and both[4].block.rows.tolist() == list(range(8))


@pytest.mark.usefixtures("short_pilot")
def test_one_checkpoint_keeps_both_runs_and_takes_confirm_later(tmp_path, searched):
    path, whole = tmp_path / "run.npz", gs.biclusters(X, "rows", **QUICK).to_dict()
    gs.biclusters(X, "rows", checkpoint=path, confirm=None, n_resamples=19, rng=0, max_blocks=1)
    for expected in 80 + 24 + 99, 0:
        searched.clear()
        assert gs.biclusters(X, "rows", checkpoint=path, n_resamples=99).to_dict() == whole
        assert len(searched) == expected
    options = {"sizes": "lean", "alternative": "two-sided", "checkpoint": tmp_path / "b"} | QUICK
    gs.find_blocks(X, max_blocks=1, confirm="flip-rows", **options)
    assert len(gs.find_blocks(X, max_blocks=2, **options)) == 2


def test_the_axis_comes_from_the_matrix_or_is_asked_for():
    assert_finds_the_groups(gs.biclusters(anndata.AnnData(FRAME), **QUICK).row_masks)
    with pytest.warns(gs.ScanWarning, match="use samples='rows'"):
        gs.biclusters(anndata.AnnData(FRAME), "columns", confirm=None, **QUICK)
    for options, message in (
        ({}, "Give samples='rows' if each row is a sample"),
        ({"samples": "row"}, "Did you mean 'rows'"),
        ({"samples": "rows", "permute": "all"}, "Leave permute out"),
        ({"samples": "rows", "control_rows": [0, 1]}, "to find_blocks"),
        ({"samples": "rows", "confirm": "flip-columns"}, "Use confirm='flip-rows'"),
        ({"samples": "rows", "standardize": "rows"}, "Leave standardize out"),
        ({"samples": "rows", "confirm": True}, "confirm must be one of"),
    ):
        with pytest.raises(ValueError, match=message):
            gs.biclusters(X, **options)
    with pytest.raises(ValueError, match="needs at least 6 of 4"):
        gs.biclusters(X[:5], "rows")
    with pytest.raises(ValueError, match="Leave confirm out"):
        gs.detect(X, control_rows=[0, 1, 2], confirm="flip-rows")


def test_ties_and_few_samples_are_caveats_of_the_confirmation():
    for matrix, words in (np.rint(X), "pairs of values are equal"), (X[6:20], "With 14 samples"):
        with pytest.warns(gs.ScanWarning, match=words):
            found = gs.biclusters(matrix, "rows", **QUICK)
        assert str(found).count(words) == 1 and words in found[-1].caveats[0]


@pytest.mark.usefixtures("short_pilot")
def test_small_strata_fool_plain_flips_and_not_the_confirmation():
    trials, confirmed = 12, 0
    options = {"permute": "flip-rows", "row_strata": np.arange(40) // 2, "n_resamples": 19}
    for generator in map(np.random.default_rng, range(trials)):
        Y = generator.normal(size=(40, 24))
        with pytest.warns(gs.ScanWarning, match="in 20 strata.*confirm='flip-rows'"):
            result = gs.detect(Y, sizes="lean", confirm="flip-rows", rng=generator, **options)
        confirmed += result.confirmed
    assert confirmed <= binomial_bounds(trials, 0.05)[1]


def test_the_guard_points_here_and_to_controls():
    correlated = real_noise.correlated(np.random.default_rng(0), (60, 40), 0.5)
    with pytest.warns(gs.ScanWarning, match="use biclusters.*control_rows="):
        gs.detect(correlated, sizes="lean", **QUICK)


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    FRAME.T.to_csv("X.csv")
    pd.DataFrame({"kind": np.where(TRUTH[0], "A", "B")}, FRAME.index)[::-1].to_csv("sheet.csv")
    assert main("biclusters X.csv".split()) == 1
    assert "Give --samples rows if" in capsys.readouterr().err
    flags = "--column-annotations sheet.csv --n-resamples 39 --seed 0 --max-blocks 3 --methods"
    assert main(f"biclusters X.csv --samples columns {flags} --out r.json".split()) == 0
    printed = capsys.readouterr().out
    assert all(part in printed for part in ("14 of 14 A (kind;", "--max-blocks", "We searched"))
    assert main("show r.json --data X.csv --plot a.png --out m.csv".split()) == 0
    assert "14 of 14 A" in capsys.readouterr().out
    assert set(pd.read_csv("m.csv")["kind"]) == {"group"}


@pytest.mark.parametrize("seed", [0, 4], ids=["with both sets of genes", "with one"])
def test_two_small_groups_that_the_flips_take_together_are_reported_apart(seed):
    found = gs.biclusters(with_blocks(10, 120, seed), "rows", n_resamples=39, rng=seed)
    assert sorted(r.block.rows.tolist() for r in found) == np.arange(80).reshape(10, 8).tolist()
