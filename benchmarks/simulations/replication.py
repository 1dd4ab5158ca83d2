"""The level and the power of `replicate`.

python -m benchmarks.simulations.replication [SECTION ...]
"""

import numpy as np

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.blood import blood_cells
from benchmarks.harness import repeated, row, run_sections, table
from benchmarks.simulations.biclusters import QUICK
from tests.support import real_noise

SEARCH = QUICK | {"confirm": None, "max_blocks": 4}
STRATA = None, 2, 3, 5, 10, 25


def _halves(seed, of_a_twin):
    """A twin has twice the samples of its set, so that each half is as large as the set."""
    generator = np.random.default_rng(seed)
    X = cancer.load(cancer.to_develop_on()[seed % 18])[0]
    X = X[:, generator.permutation(X.shape[1])[:400]]
    if of_a_twin:
        X = cancer.twin(generator, X, 2 * len(X))
    first, second = np.array_split(generator.permutation(len(X)), 2)
    return gs.biclusters(X[first], rng=seed, **SEARCH), X[second]


def _twin_trial(seed):
    found, new = _halves(seed, True)
    tables = (
        found.replicate(new, strata=size and np.arange(len(new)) // size, n_resamples=19)
        for size in STRATA
    )
    return [[(own[name] <= 0.05).any() for name in ("pvalue", "apart_pvalue")] for own in tables]


def level(count=216):
    table("Samples in a stratum", "Twins with a `pvalue` of 0.05 or less", "`apart_pvalue`")
    for size, rates in zip(STRATA, repeated(_twin_trial, count).mean(axis=0), strict=True):
        row(size or "no strata", *(f"{rate:.3f}" for rate in rates))


def _real_trial(seed):
    found, new = _halves(seed, False)
    own = found.replicate(new, n_resamples=19)
    return len(new), *((own[name] <= 0.05).any() for name in ("pvalue", "apart_pvalue"))


def real(count=90):
    trials = repeated(_real_trial, count)
    table("New samples", "Splits", "A block replicates", "By `apart_pvalue` alone")
    for name, kept in ("under 40", trials[:, 0] < 40), ("40 or more", trials[:, 0] >= 40):
        row(name, kept.sum(), *(f"{rate:.2f}" for rate in trials[kept, 1:].mean(axis=0)))


def _planted_trial(seed, samples, members, stratum):
    generator = np.random.default_rng(seed)

    def cohort(count, raised):
        X = generator.normal(size=(count, 100))
        X[:, :20] += 0.6 * generator.normal(size=(count, 1))
        X[generator.permutation(count)[:raised], :20] += 3
        return X

    found = gs.biclusters(cohort(100, 20), rng=seed, **SEARCH | {"max_blocks": 1})
    strata = stratum and np.arange(samples) // stratum
    own = found.replicate(cohort(samples, members), strata=strata, n_resamples=19)
    return [own[name].item() <= 0.05 for name in ("pvalue", "apart_pvalue")]


def power(count=100):
    table("Group, 3 SD high in 20 variables", "Strata of", "`pvalue`", "`apart_pvalue`")
    for case in (
        *((200, members, None) for members in (0, 10, 24, 70, 100)),
        *((60, 7, None), (200, 24, 3), (200, 24, 10)),
    ):
        rates = repeated(_planted_trial, count, *case).mean(axis=0)
        row(f"{case[1]} of {case[0]}", case[2] or "", *(f"{rate:.2f}" for rate in rates))


def _counts_trial(seed, samples, mean):
    generator = np.random.default_rng(seed)
    first, new = (
        np.hstack(
            [
                real_noise.correlated_poisson(generator, (count, 20), 0.6, mean),
                generator.poisson(mean, (count, 100)),
            ]
        )
        for count in (200, samples)
    )
    found = gs.biclusters(first, rng=seed, **SEARCH | {"max_blocks": 1})
    return (found.replicate(new, n_resamples=19)["pvalue"] <= 0.05).any()


def counts(count=60):
    table("A smooth module of counts: samples", "Mean count", "Rejected")
    for case in (200, 0.3), (200, 2), (200, 30), (2000, 0.3), (2000, 2), (2000, 30):
        row(*case, f"{repeated(_counts_trial, count, *case).mean():.3f}")


def blood():
    """Find a block of B cells in half of the cells, and test it in the other half."""
    cells = blood_cells()
    types = cells.pop("type").to_numpy()
    cells = cells.drop(columns="leiden")
    found = gs.biclusters(cells[::2], rng=0, **SEARCH)
    is_b = types[::2] == "CD19+ B"
    number = np.argmax([(is_b & own).sum() / (is_b | own).sum() for own in found.row_masks])
    table("New cells", "Count", "B cells", "`pvalue`", "`placed`", "`apart_pvalue`")
    held_out = np.arange(len(cells)) % 2 == 1
    for name, kept in ("all", held_out), ("monocytes", held_out & (types == "CD14+ Monocyte")):
        own = found.replicate(cells[kept]).iloc[number]
        figures = (f"{own[column]:.3g}" for column in ("pvalue", "placed", "apart_pvalue"))
        row(name, kept.sum(), (types[kept] == "CD19+ B").sum(), *figures)


if __name__ == "__main__":
    cancer.names()
    run_sections(__doc__, level, real, power, counts, blood)
