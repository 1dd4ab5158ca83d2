"""The errors and the power of `screen`: python -m benchmarks.simulations.screen [SECTION ...]"""

import numpy as np
from scipy.stats import false_discovery_control, ttest_ind

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.simulations.controls import SUBTYPES, of_subtype
from tests.support import real_noise, studies

QUICK = {"n_resamples": 199, "n_jobs": 1}
DESIGNS = (30, 30), (23, 5), (6, 6), (8, 50)
BACKGROUNDS = "tumours", "half at a floor", "sparse counts"
TRUE = 20
SETS = (
    (10, 40, 40, 10, 2),
    (40, 40, 40, 10, 1.5),
    (40, 40, 40, 40, 0.6),
    (40, 23, 5, 23, 1.5),
    (40, 40, 40, 0, 0),
)


def _background(generator, seed, name, samples):
    if name == "sparse counts":
        return (
            real_noise.single_cells(generator, samples, 240, shares=(1,))[0].toarray()[:, 40:] * 1.0
        )
    X = of_subtype(generator, list(SUBTYPES)[seed % 4], samples)
    return X if name == "tumours" else X.clip(np.median(X))


def _errors(table, is_true):
    """Any false finding by max-T; the false share by q; the true share; and the nulls' levels."""
    found, nulls = table["qvalue"] <= 0.05, table["pvalue"][~is_true]
    return [
        (table["adjusted_pvalue"][~is_true] <= 0.05).any(),
        found[~is_true].sum() / max(1, found.sum()),
        found[is_true].mean() if is_true.any() else 0,
        *((nulls <= level).mean() for level in (0.05, 0.001)),
    ]


def _variables_trial(seed, name, cases, controls, true):
    generator = np.random.default_rng(seed)
    X = _background(generator, seed, name, cases + controls)
    X[:cases, :true] += 1.5 * X[:, :true].std(axis=0)
    found = gs.screen(X, control_rows=np.arange(len(X)) >= cases, rng=seed, **QUICK)
    return _errors(found, np.arange(X.shape[1]) < true)


def _confounded_trial(seed, kind):
    X, control, given = studies.confounded(np.random.default_rng(seed), kind, genes=200)
    X[~control, -TRUE:] += 1.5
    found = gs.screen(X, control_rows=control, covariates=given, rng=seed, **QUICK)
    return _errors(found, np.arange(200) >= 200 - TRUE)


def _report(trials, *names):
    row(*names, *(f"{rate:.4f}" for rate in trials.mean(axis=0)))


def errors(count=1000):
    cancer.names()
    rates = "Any false", "False share", "True found", "p ≤ 0.05", "p ≤ 0.001"
    table("Background", "Design", "True", *rates)
    for name in BACKGROUNDS:
        for design, true in [(design, TRUE) for design in DESIGNS] + [((23, 5), 0)]:
            _report(repeated(_variables_trial, count, name, *design, true), name, design, true)
    for kind in "confounded", "noisy batch", "spread":
        _report(repeated(_confounded_trial, count // 2, kind), kind, (30, 30), TRUE)


def _found_in(seed):
    """The commonest subtype of a development set against the next."""
    X, subtypes = cancer.load(cancer.to_develop_on()[seed])
    names, counts = np.unique(subtypes, return_counts=True)
    first, second = (X[subtypes == name] for name in names[np.argsort(-counts, kind="stable")[:2]])
    control = np.arange(len(first) + len(second)) >= len(first)
    ours = gs.screen(np.vstack([first, second]), control_rows=control, rng=seed, n_jobs=1)
    tests = (ttest_ind(first, second, equal_var=equal).pvalue for equal in (True, False))
    qvalues = [ours["qvalue"], *(false_discovery_control(np.nan_to_num(p, nan=1)) for p in tests)]
    return len(first), len(second), *((own <= 0.05).sum() for own in qvalues)


def genes():
    table("Set", "Cases", "Controls", "`screen`", "Student's t", "Welch's t")
    for name, own in zip(cancer.to_develop_on(), found := repeated(_found_in, 18), strict=True):
        row(name, *own)
    row("all", "", "", *found[:, 2:].sum(axis=0))


def _sets_trial(seed, width, cases, controls, raised, shift):
    """Sets of real genes. In each of the first two, five genes, or a quarter, are high."""
    generator = np.random.default_rng(seed)
    X = of_subtype(generator, list(SUBTYPES)[seed % 3], cases + controls)
    X, sets = (X - X.mean(axis=0)) / X.std(axis=0).clip(1e-9), np.arange(200).reshape(-1, width)
    for own in sets[:2]:
        X[np.ix_(generator.permutation(cases)[:raised], own[: max(5, width // 4)])] += shift
    control, is_true = np.arange(len(X)) >= cases, np.arange(len(sets)) < 2 * bool(shift)
    found = gs.screen(X, dict(enumerate(sets)), control_rows=control, rng=seed, **QUICK)
    means = X[:, sets].mean(axis=2)
    by_means = false_discovery_control(ttest_ind(means[~control], means[control]).pvalue)
    return *_errors(found, is_true), (by_means[:2] <= 0.05).mean()


def sets(count=300):
    cancer.names()
    rates = "Any false", "False share", "True found", "p ≤ 0.05", "p ≤ 0.001", "By set means"
    table("Genes in a set", "Design", "Cases raised", "Shift", *rates)
    for case in SETS:
        _report(repeated(_sets_trial, count, *case), case[0], case[1:3], *case[3:])


if __name__ == "__main__":
    run_sections(__doc__, errors, genes, sets)
