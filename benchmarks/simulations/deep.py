"""The power of the deep search: python -m benchmarks.simulations.deep [SECTION ...]

Each method's threshold and scale come from one sample of null matrices, which all share.
"""

import numpy as np
from scipy.sparse.linalg import svds
from scipy.special import ndtri
from scipy.stats import rankdata

import gpu_scan as gs
from benchmarks.harness import repeated, row, run_sections, table

SEARCHES = "fast", None, "deep"
NULLS, TRIALS = 200, 100
SHAPES = (
    ((500, 500), (20, 26), (1.1, 1.25)),
    ((700, 1500), (24, 44), (1.0, 1.1, 1.2)),
    ((4000, 400), (50, 20), (1.0, 1.1, 1.2)),
    ((2000, 2000), (50, 42), (1.0, 1.1, 1.2)),
    ((20_000, 500), (100, 22), (1.0, 1.1)),
)
SHIFTS = {"heavy tails": (0.8, 0.9), "counts": (1.0, 1.1), "controls": (1.1, 1.2)}


def _matrix(generator, kind, shape, size, shift):
    raised = np.zeros(shape, np.float32)
    raised[: size[0], : size[1]] = shift
    if kind == "heavy tails":
        return rankdata(raised + generator.standard_t(3, shape) / np.sqrt(3)).reshape(shape)
    if kind == "counts":
        return generator.poisson(3 + np.sqrt(3) * raised)
    cases = raised + generator.standard_normal(shape, np.float32)
    if kind == "normal":
        return cases
    every = np.vstack([cases, generator.standard_normal(shape, np.float32)])
    return ndtri(rankdata(every, axis=0) / (len(every) + 1))[: shape[0]]


def _trial(seed, kind, shape, size, signal):
    generator = np.random.default_rng([seed, round(100 * signal)])
    X = _matrix(generator, kind, shape, size, signal * gs.critical_theta(shape, size))
    X = ((X - X.mean()) / X.std()).astype(np.float32)
    sums = [gs.scan(X, name, rng=seed, n_jobs=1).statistics for name in SEARCHES]
    top = svds(X, 1, tol=1e-2, return_singular_vectors=False, random_state=0)
    return np.concatenate([top, *sums])


def _report(kind, shape, size, signals):
    lengths = [1, *(len(gs.scan(np.zeros(shape), name).sizes) for name in SEARCHES)]
    null = repeated(_trial, NULLS, kind, shape, size, 0)

    def tops(sums):
        scores = (sums - null.mean(axis=0)) / null.std(axis=0)
        return np.maximum.reduceat(scores, np.cumsum([0, *lengths[:-1]]), axis=1)

    # Each null matrix is scored by the others, as a fresh one would be.
    others = (np.delete(null, place, axis=0) for place in range(NULLS))
    scores = np.array(
        [(own - rest.mean(0)) / rest.std(0) for own, rest in zip(null, others, strict=True)]
    )
    threshold = np.quantile(np.maximum.reduceat(scores, np.cumsum([0, *lengths[:-1]]), 1), 0.95, 0)
    for signal in signals:
        power = (tops(repeated(_trial, TRIALS, kind, shape, size, signal)) > threshold).mean(axis=0)
        row(
            kind,
            "{:,} × {:,}".format(*shape),
            "{} × {}".format(*size),
            signal,
            *(f"{p:.2f}" for p in power),
        )


_HEADINGS = "Noise", "Matrix", "Block", "× critical", "Singular value", "Fast", "Net", "Deep"


def shapes():
    table(*_HEADINGS)
    for case in SHAPES:
        _report("normal", *case)


def noises():
    table(*_HEADINGS)
    for kind, signals in SHIFTS.items():
        _report(kind, *SHAPES[1][:2], signals)


if __name__ == "__main__":
    run_sections(__doc__, shapes, noises)
