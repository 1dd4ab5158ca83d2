"""Is the reported block the planted one? python -m benchmarks.simulations.located

It uses public names only, so it runs against a release too.
"""

import numpy as np

import gpu_scan as gs
from benchmarks.harness import repeated, row, run_sections, spelt, table
from tests.support import real_noise as noises
from tests.support.matrices import jaccard

SHAPE = (60, 40)
QUICK = {"n_resamples": 39, "stop_after": 2, "n_jobs": 1}


def _normal(generator, shape, lift):
    return generator.normal(size=shape) + lift


# The lifts of 0/1 cells and of counts are scaled to about the same number of standard deviations.
NULLS = {
    "all": (_normal, {}),
    "ranks": (_normal, {"transform": "rank"}),
    "columns": (_normal, {"permute": "columns", "standardize": "columns"}),
    "strata": (noises.batches, {"permute": "columns", "row_strata": noises.batch_of(SHAPE[0])}),
    "margins": (
        lambda g, shape, lift: noises.uneven_binary(g, shape, 2.5 * lift - 1.5),
        {"permute": "margins"},
    ),
    "Pearson": (
        lambda g, shape, lift: noises.uneven_counts(g, shape, np.log1p(0.7 * lift)),
        {"transform": "pearson"},
    ),
    "flips": (_normal, {"permute": "flip-rows"}),
}


def trial(seed, null):
    """Whether it is significant, one line or whole lines, or below 0; and its overlap."""
    generator = np.random.default_rng(seed)
    size = [int(generator.integers(3, length // 2)) for length in SHAPE]
    lift = np.zeros(SHAPE)
    lift[: size[0], : size[1]] = generator.uniform(1.3, 3) * gs.critical_theta(SHAPE, size)
    make, options = NULLS[null]
    result = gs.detect(make(generator, SHAPE, lift), rng=seed, **QUICK, **options)
    block = result.block
    lines = any(k in (1, length) for k, length in zip(block.shape, SHAPE, strict=True))
    return result.significant, lines, block.score < 0, jaccard(block, *map(range, size))


def planted():
    table("Options", "Significant, of 200", "Lines or a cell", "Score below 0", "Mean Jaccard")
    for null, (_, options) in NULLS.items():
        found = repeated(trial, 200, null)
        found = found[found[:, 0] > 0]
        shown = {name: "batch" if name == "row_strata" else v for name, v in options.items()}
        counts = found[:, :3].sum(axis=0).astype(int)
        row(spelt(shown) or "default", *counts, f"{found[:, 3].mean():.3f}")


def sparse_trial(seed, transform, sizes):
    lift = np.log(5) * np.outer(np.arange(2000) < 80, np.arange(500) < 25)
    X = noises.sparse_counts(np.random.default_rng(seed), lift.shape, lift)
    result = gs.detect(X, transform=transform, sizes=sizes, n_resamples=19, n_jobs=1, rng=seed)
    return result.significant, jaccard(result.block, range(80), range(25))


def sparse():
    table("80 × 25 in 2,000 × 500, lean", "Significant, of 30", "Jaccard: mean, least")
    for transform in "pearson", "pearson-sparse":
        significant, overlaps = repeated(sparse_trial, 30, transform, "lean").T
        row(transform, int(significant.sum()), f"{overlaps.mean():.2f}, {overlaps.min():.2f}")


if __name__ == "__main__":
    run_sections(__doc__, planted, sparse)
