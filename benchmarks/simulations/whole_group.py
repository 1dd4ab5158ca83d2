"""Power against controls on real tumours, beside two tests of the whole group.

python -m benchmarks.simulations.whole_group [SECTION ...]

Each study has 250 random genes of a development set. Every test is two-sided, with B = 39.
"""

from functools import cache
from unittest.mock import patch

import numpy as np

from benchmarks import cancer
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.real_cases import tested
from benchmarks.simulations.validity import say_bounds
from gpu_scan.nulls.labellings import GroupSizes

DESIGNS = (23, 5), (30, 6), (6, 20), (24, 12), (20, 20)
GENES, RAISED = 250, 10


@cache
def _subtypes(at_least):
    """For each set, those of so many samples."""
    counts = {n: np.unique(cancer.load(n)[1], return_counts=True) for n in cancer.to_develop_on()}
    return {name: list(kinds[sizes >= at_least]) for name, (kinds, sizes) in counts.items()}


def _drawn(generator, name, *groups):
    X, subtypes = cancer.load(name)
    rows = [generator.permutation(np.flatnonzero(subtypes == kind))[:n] for kind, n in groups]
    return X[np.concatenate(rows)][:, generator.permutation(X.shape[1])[:GENES]]


def two_subtypes(generator, cases, controls):
    """Every set that has two large enough subtypes is as likely as any other."""
    pairs = {
        name: [(a, b) for a in kinds for b in _subtypes(controls)[name] if a != b]
        for name, kinds in _subtypes(cases).items()
    }
    name = generator.choice([name for name in pairs if pairs[name]])
    first, second = generator.choice(pairs[name])
    return _drawn(generator, name, (first, cases), (second, controls))


def one_subtype(generator, samples):
    name = generator.choice([name for name, kinds in _subtypes(samples).items() if kinds])
    return _drawn(generator, name, (generator.choice(_subtypes(samples)[name]), samples))


def scan(X, cases, seed, **options):
    design = {"control_rows": np.arange(len(X)) >= cases, "alternative": "two-sided"}
    return tested(X, seed, design | options)


def with_the_ordinary_net(X, cases, seed):
    with patch.object(GroupSizes, "has_few_controls", False):
        return scan(X, cases, seed)


def t_tests_reject(generator, X, cases):
    """By the largest t, and by the sum of squared t, each against 39 permutations."""
    scores, is_case = (X - X.mean(0)) / X.std(0).clip(1e-12), np.arange(len(X)) < cases
    labels = np.array([is_case, *(generator.permutation(is_case) for _ in range(39))])
    explained = (labels @ scores) ** 2 / (cases * (len(X) - cases))
    squares = explained / (1 - explained).clip(1e-12)
    return [(each >= each[0]).sum() <= 2 for each in (squares.max(1), squares.sum(1))]


def _subtypes_trial(seed, cases, controls):
    generator = np.random.default_rng(seed)
    X = two_subtypes(generator, cases, controls)
    results = scan(X, cases, seed), scan(X, cases, seed, sizes="fast")
    results += (with_the_ordinary_net(X, cases, seed),)
    return *(result.significant for result in results), *t_tests_reject(generator, X, cases)


def subtypes(count=400):
    _subtypes(1)
    table("Design", "Default", "Fast", "The ordinary net", "Largest t", "Sum of t²", "Behind by")
    rows = []
    for design in DESIGNS:
        powers = repeated(_subtypes_trial, count, *design).mean(axis=0)
        rows.append([*powers, max(powers[-2:]) - powers[0]])
        row("{} against {}".format(*design), *(f"{value:.3f}" for value in rows[-1]))
    row("Mean", *(f"{value:.3f}" for value in np.mean(rows, axis=0)))


def _some_trial(seed, cases, controls, raised, shift):
    generator = np.random.default_rng(seed)
    X = one_subtype(generator, cases + controls)
    X[:raised, :RAISED] += shift * X[:, :RAISED].std(axis=0)
    results = scan(X, cases, seed), with_the_ordinary_net(X, cases, seed)
    return *(result.significant for result in results), t_tests_reject(generator, X, cases)[0]


def some_cases(count=200):
    _subtypes(1)
    table("Design", "Cases raised", "By", "Default", "The ordinary net", "Largest t")
    rows = []
    for design, shifts in (
        ((23, 5), {12: 2.5, 17: 1.8}),
        ((30, 6), {15: 2.5, 22: 1.6}),
        ((24, 12), {8: 3, 12: 1.6, 18: 1.1}),
        ((40, 16), {10: 3, 20: 1.3, 30: 0.9}),
    ):
        for shift in shifts.items():
            rows.append(repeated(_some_trial, count, *design, *shift).mean(axis=0))
            row("{} against {}".format(*design), *shift, *(f"{p:.2f}" for p in rows[-1]))
    row("Mean", "", "", *(f"{power:.3f}" for power in np.mean(rows, axis=0)))


def _level_trial(seed, cases, controls):
    return scan(one_subtype(np.random.default_rng(seed), cases + controls), cases, seed).significant


def level(count=400):
    _subtypes(1)
    say_bounds(count)
    table("Design", "Rejected")
    for design in DESIGNS:
        rate = repeated(_level_trial, count, *design).mean()
        row("{} against {}".format(*design), f"{rate:.3f}")


def _outline_trial(seed, cases, controls, raised, shift):
    X = one_subtype(np.random.default_rng(seed), cases + controls)
    X[:raised, :RAISED] += shift * X[:, :RAISED].std(axis=0)
    result = scan(X, cases, seed, alternative="greater")
    wrong = np.count_nonzero(result.block.row_mask[:cases] != (np.arange(cases) < raised))
    return result.significant, len(result.block.rows) == cases, wrong


def outlines(count=100):
    _subtypes(1)
    table("Design", "Cases raised", "By", "Found", "As the whole group", "Cases misplaced")
    for design, raised in ((23, 5), (23, 22, 17)), ((40, 16), (40, 38, 20)):
        for case in ((number, shift) for number in raised for shift in (1.5, 3, 30)):
            trials = repeated(_outline_trial, count, *design, *case)
            found = trials[trials[:, 0] == 1]
            means = (f"{mean:.2f}" for mean in found[:, 1:].mean(axis=0))
            row("{} against {}".format(*design), *case, len(found), *means)


if __name__ == "__main__":
    run_sections(__doc__, subtypes, some_cases, level, outlines)
