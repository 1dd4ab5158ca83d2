"""Printouts and plots with long labels, many blocks or many classes; and figures in odd units."""

import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import gpu_scan as gs
from gpu_scan._console import a_shape
from gpu_scan.stats.tally import CountBins, CountExceedances, NullSample, Scale
from tests.support.helpers import binomial_bounds
from tests.support.matrices import noise, planted

pytestmark = pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
QUICK = {"sizes": "fast", "n_resamples": 39, "rng": 0}
seeds = pytest.mark.parametrize("seed", range(2))


def texts_in(figure):
    figure.canvas.draw()
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


def test_the_article_is_as_the_number_is_spoken():
    after_an = [n for n in (*range(1, 120), 800, 1100, 11_000, 180_000) if "an" in a_shape(n, 2)]
    assert after_an == [8, 11, 18, *range(80, 90), 800, 11_000]
    assert "Found an 8 × 6 block" in str(gs.detect(planted((40, 30), (8, 6), 4), **QUICK))


@seeds
@pytest.mark.parametrize("unit", [1e-200, 1e-12, 1e9, 1e200])
def test_effect_size_does_not_depend_on_the_units(seed, unit):
    controls = np.arange(40) >= 20
    plain, scaled = (
        gs.detect(planted((40, 30), (8, 6), 4, seed) * k, control_rows=controls, **QUICK)
        for k in (1, unit)
    )
    assert scaled.effect_size == pytest.approx(plain.effect_size) and plain.effect_size > 2


def test_bonferroni_detects_less_than_max_t():
    gaps = []
    for seed in range(3):
        X, options = noise((40, 30), seed), {"sizes": "lean", "n_resamples": 1999, "rng": seed}
        maxt, bonferroni = (gs.detect(X, correction=c, **options) for c in ("maxt", "bonferroni"))
        gaps += [bonferroni.detectable[size] - rise for size, rise in maxt.detectable.items()]
    assert min(gaps) >= 0 and max(gaps) > 0


@seeds
@pytest.mark.parametrize("kept", ["top scores", "every score"])
def test_bonferronis_score_leaves_each_size_its_share_of_alpha(seed, kept):
    # Ten sizes, each five times over, so that max-T asks much less.
    sums = np.random.default_rng(seed).normal(0, 1e4, (20_100, 10)).astype(int).repeat(5, axis=1)
    pilot, sums, scale = sums[:100], sums[100:], Scale(np.zeros(50), np.full(50, 1e4))
    reducer = CountBins(scale) if kept == "every score" else CountExceedances(sums[0], scale)
    score = NullSample(scale, reducer(sums, np, np.asarray)).bonferroni_score(0.05, pilot)
    low, high = binomial_bounds(10 * len(sums), 0.05 / 50)
    assert low <= (scale.scores(sums)[:, ::5] >= score).sum() <= high


def test_ten_blocks_with_a_caveat_name_their_genes_and_classes():
    means = 0.3 + 4 * np.kron(np.eye(11), np.ones((25, 18)))
    classes = [f"CD4+/CD25 regulatory helper cell, kind {i // 25}" for i in range(len(means))]
    counts = np.random.default_rng(1).poisson(means)
    frame = pd.DataFrame(counts, pd.Index(classes, name="type")).add_prefix("GENE")
    found = gs.biclusters(frame, samples="rows", **QUICK)
    printout = str(found)
    assert len(found) == 10 and found[0].caveats
    assert sum("GENE" in line for line in printout.splitlines()) >= 10
    assert sum(f"kind {kind}" in printout for kind in range(11)) >= 10


def test_long_labels_leave_letters_clear_and_samples_sharp():
    genes = [f"ENSG{i:011}" for i in range(3000)]
    frame = pd.DataFrame(planted((3000, 8), (60, 4), 4), genes).add_prefix("SRR10395")
    figure = gs.detect(frame, control_columns=np.arange(8) >= 4, **QUICK).plot()
    texts = texts_in(figure)
    letters = [text for text in texts if text.get_text() in list("ABCD")]
    titles = [axes.title for axes in figure.axes if axes.get_title()]
    assert len(letters) == 4 and len(titles) >= 3
    for letter in letters:
        assert not any(letter.get_window_extent().overlaps(t.get_window_extent()) for t in titles)
    images = [image for axes in figure.axes for image in axes.images]
    assert {image.get_interpolation() for image in images} <= {"nearest", "none"} and images


@seeds
def test_the_legend_keeps_the_largest_classes(seed):
    classes = [f"rare {i}" for i in range(20)] + ["common"] * 25 + ["usual"] * 15
    frame = pd.DataFrame(planted((60, 80), (20, 20), 4, seed), pd.Index(classes, name="type"))
    found = gs.biclusters(frame, samples="rows", max_blocks=2, confirm=None, **QUICK)
    assert {"common", "usual"} <= {text.get_text() for text in texts_in(found.plot())}
