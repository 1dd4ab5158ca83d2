"""Small, repeated and paired studies against controls.

python -m benchmarks.simulations.studies [SECTION ...]
"""

import numpy as np

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, spelt, table
from benchmarks.simulations.controls import SUBTYPES, lean, part
from benchmarks.simulations.validity import say_bounds
from tests.support import studies

COUNT = 400


def _small_trial(seed, each, shift, options):
    """30 of 600 real genes are raised in every case."""
    generator, name = np.random.default_rng(seed), list(SUBTYPES)[seed % len(SUBTYPES)]
    X, subtypes = cancer.load(name)
    X = part(generator, X[subtypes == SUBTYPES[name]], len(X), 600)
    spreads, X = X.std(axis=0), X[: 2 * each]
    X[:each, :30] += shift * spreads[:30]
    control = np.arange(2 * each) >= each
    result = gs.detect(X, control_rows=control, rng=seed, n_jobs=1, **options)
    return result.significant, np.mean(result.block.columns < 30)


def small(count=60):
    for name in SUBTYPES:
        cancer.load(name)
    table("Samples a group", "Power, by default", "Genes that are right", "Power with ranks")
    for each in 4, 5, 7:
        power, right = repeated(_small_trial, count, each, 4, {}).mean(axis=0)
        ranked = repeated(_small_trial, count, each, 4, {"transform": "normal"})[:, 0].mean()
        row(each, f"{power:.2f}", f"{right:.2f}", f"{ranked:.2f}")
    paired = repeated(_small_trial, count, 6, 4, {"row_strata": np.arange(12) % 6})[:, 0].mean()
    print(f"\nWith six pairs: {paired:.2f}")
    print(f"With no shift, at 4: {repeated(_small_trial, COUNT, 4, 0, {})[:, 0].mean():.3f}")


def _subjects_trial(seed, counts, options):
    X, subjects, control = studies.repeated_samples(np.random.default_rng(seed), *counts)
    options = options or {"control_rows": control}
    whole, apart = (lean(X, seed, **options, **more) for more in ({"subjects": subjects}, {}))
    return apart.significant, whole.significant, "on average" in " ".join(whole.caveats)


def subjects():
    say_bounds(COUNT)
    table("Samples of a case; a control", "Null", "Without subjects", "With", "Caveat on counts")
    for counts, options in (
        (((4, 4), (4, 4)), {}),
        (((1, 6), (1, 6)), {}),
        (((1, 6), (1, 6)), {"permute": "flip-rows"}),
        (((1, 2), (4, 6)), {}),
    ):
        rates = repeated(_subjects_trial, COUNT, counts, options).mean(axis=0)
        name = "; ".join(f"{low} to {high}" if low < high else str(low) for low, high in counts)
        row(name, spelt(options) or "controls", *(f"{rate:.3f}" for rate in rates))


def _pairs_trial(seed, pairs, raised, shift):
    X, options = studies.pairs(np.random.default_rng(seed), pairs, raised, shift)
    quick = {"sizes": "lean", "n_resamples": 39, "stop_after": 2, "n_jobs": 1}
    found = gs.find_blocks(X, max_blocks=2, rng=seed, **options, **quick)
    return len(found) > 0, len(found) > 1


def pairs():
    say_bounds(COUNT)
    table("Pairs", "Cases raised", "By", "First block", "A false second one, after a first")
    for case in (30, 12, 5), (30, 12, 3), (30, 30, 2), (12, 12, 4), (30, 12, 20):
        first, second = repeated(_pairs_trial, COUNT, *case).mean(axis=0)
        row(*case, f"{first:.3f}", f"{second / first:.3f}")


def _clean_trial(seed, each, shift, counts):
    X, control, sheet = studies.clean(np.random.default_rng(seed), each, shift, counts)
    options = {"control_rows": control, "row_annotations": sheet, "sizes": "lean"}
    caveats = gs.detect(X, n_resamples=19, rng=seed, n_jobs=1, **options).caveats
    return any("in reach" not in caveat for caveat in caveats)


def caveats():
    table("Samples a group", "No block", "A block", "Counts, with a block")
    for each in 4, 10, 30:
        cases = (0, False), (2, False), (2, True)
        row(each, *(f"{repeated(_clean_trial, COUNT, each, *case).mean():.3f}" for case in cases))


if __name__ == "__main__":
    run_sections(__doc__, small, subjects, pairs, caveats)
