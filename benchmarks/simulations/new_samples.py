"""Placing new samples, `replicate`, and confirm="split".

python -m benchmarks.simulations.new_samples [SECTION ...]
"""

import numpy as np
from scipy.cluster.vq import kmeans2, vq

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.simulations.biclusters import BLOCKS, QUICK
from tests.support import real_noise as noises

SPLITS = 3
NO_FLIPS = QUICK | {"confirm": None, "max_blocks": BLOCKS}


def _overlaps(groups, true):
    """Give subtypes × groups."""
    groups, true = np.array(groups, float), np.array(true, float)
    shared = true @ groups.T
    return shared / (true.sum(axis=1)[:, None] + groups.sum(axis=1) - shared).clip(1)


def _carried_over(found, placed, true, first, rest):
    """Each subtype's best group is chosen where it was found, and judged on the new samples."""
    there, here = _overlaps(found, true[:, first]), _overlaps(placed, true[:, rest])
    return there.max(axis=1).mean(), here[np.arange(len(true)), there.argmax(axis=1)].mean()


def _placing_trial(index, names):
    (X, subtypes), generator = cancer.load(names[index // SPLITS]), np.random.default_rng(index)
    first, rest = np.split(generator.permutation(len(X)), [round(0.6 * len(X))])
    kinds = [s for s in sorted(set(subtypes)) if s in subtypes[first] and s in subtypes[rest]]
    known = np.array([subtypes == kind for kind in kinds]), first, rest
    found = gs.biclusters(X[first], rng=index, **NO_FLIPS)
    figures = [
        _carried_over(found.row_masks, found.predict(X[rest], same_platform=same).T, *known)
        for same in (True, False)
    ]
    scaled = (X - X[first].mean(axis=0)) / X[first].std(axis=0).clip(1e-9)
    runs = (kmeans2(scaled[first], BLOCKS, 30, minit="++", seed=generator)[0] for _ in range(10))
    centres = min(runs, key=lambda own: np.square(vq(scaled[first], own)[1]).sum())
    clusters = (
        vq(scaled[part], centres)[0] == np.arange(BLOCKS)[:, None] for part in (first, rest)
    )
    return [*figures, _carried_over(*clusters, *known)]


def placing():
    for title, names in ("tuned on", cancer.names()[::2]), ("other", cancer.names()[1::2]):
        names = [name for name in names if len(cancer.load(name)[0]) >= 60]
        table(f"{len(names)} sets, {title}", "Where found", "In the new samples", "Loss")
        figures = repeated(_placing_trial, SPLITS * len(names), names).mean(axis=0)
        methods = "`predict`", "`same_platform=False`", "k-means, nearest centroid"
        for method, (there, here) in zip(methods, figures, strict=True):
            row(method, f"{there:.3f}", f"{here:.3f}", f"{there - here:.3f}")


def _twin_of_a_set(generator, seed, samples=None):
    X = cancer.load(cancer.to_develop_on()[seed % 18])[0]
    X = X[:, generator.permutation(X.shape[1])[: 200 if samples else 600]]
    return cancer.twin(generator, X, samples or 2 * len(X))


NO_GROUPS = {
    "twins of the 18 sets": _twin_of_a_set,
    "the same, with 1,000 samples": lambda g, seed: _twin_of_a_set(g, seed, 1000),
    "1,000 × 60 small counts": lambda g, _: noises.correlated_poisson(g, (1000, 60), 0.5, 1.6),
    "1,000 × 60 of 0 and 1": lambda g, _: noises.correlated(g, (1000, 60), 0.7) > 0,
}


def _level_trial(seed, name):
    """The split, and `replicate` on the samples that another search did not see."""
    X = NO_GROUPS[name](np.random.default_rng(seed), seed)
    split = gs.biclusters(X, confirm="split", max_blocks=4, rng=seed, **QUICK)
    again = gs.biclusters(X[::2], rng=seed, **NO_FLIPS | {"max_blocks": 4}).replicate(X[1::2])
    caveats = (split.final or split[0]).caveats, again.attrs["caveats"]
    rejected = any(block.confirmed for block in split), (again["apart_pvalue"] <= 0.05).any()
    return [rejected, ["ties" in " ".join(own) for own in caveats]]


def level():
    table("No groups", "Test", "Trials", "Rejected", "With a caveat", "Rejected with none")
    for name, count in zip(NO_GROUPS, (144, 36, 40, 40), strict=True):
        outcomes = repeated(_level_trial, count, name)
        for test, (rejected, warned) in zip(("split", "replicate"), outcomes.T, strict=True):
            shares = rejected.mean(), warned.mean(), (rejected & ~warned).mean()
            row(name, test, count, *(f"{share:.3f}" for share in shares))


def _power_trial(seed, samples):
    X, true = noises.two_groups_among_modules(np.random.default_rng(seed), samples)
    outcomes = []
    for confirm in "split", "flip-rows":
        found = gs.biclusters(X, confirm=confirm, max_blocks=6, rng=seed, **QUICK)
        overlaps = _overlaps(found.row_masks, [true, ~true]).max(axis=0)
        outcomes.append(any(b.confirmed and o > 0.7 for b, o in zip(found, overlaps, strict=True)))
    return outcomes


def power(count=60):
    table("Samples, in two equal groups among modules", "The split confirms one", "Flips do")
    for samples in 60, 120, 240:
        row(
            samples,
            *(f"{rate:.2f}" for rate in repeated(_power_trial, count, samples).mean(axis=0)),
        )


if __name__ == "__main__":
    run_sections(__doc__, placing, level, power)
