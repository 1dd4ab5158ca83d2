"""The fast search's power beside lean's, and its level.

python -m benchmarks.simulations.fast_power
"""

from dataclasses import replace

import numpy as np

import gpu_scan as gs
from benchmarks.harness import named, repeated, row, run_sections, spelt, table
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.backends.registry import host_backend
from gpu_scan.backends.schedule import null_sums, scan_observed
from gpu_scan.engine.prepared import prepare
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.stats.tally import Scale
from tests.support import real_noise

ALPHA, HUBS = 0.05, 6
FIRST_SEED = 200
"""The search was tuned on lower ones."""
BY_COLUMN = {"permute": "columns", "standardize": "columns"}
SPARSE = {"permute": "columns", "transform": "pearson-sparse"}
# The shape, the block, its signal, whether its lines are consecutive, and the options.
CASES = [
    ((200, 100), (4, 5), 1.2, False, {}),
    ((200, 100), (14, 14), 1.05, True, {}),
    ((200, 100), (60, 5), 0.8, False, {}),
    ((200, 100), (5, 40), 0.93, False, {}),
    ((200, 100), (20, 10), 1.15, True, BY_COLUMN),
    ((1000, 150), (12, 12), 1.15, False, {}),
    ((1000, 150), (100, 6), 0.8, True, {}),
    ((1000, 150), (8, 60), 1.0, False, {}),
    ((1000, 150), (40, 15), 1.05, True, BY_COLUMN),
    ((1000, 150), (60, 20), 1.35, True, SPARSE),
    ((5000, 200), (5, 6), 1.4, False, {}),
    ((5000, 200), (30, 20), 1.15, True, {}),
    ((5000, 200), (200, 8), 0.7, False, {}),
    ((5000, 200), (10, 70), 0.97, False, {}),
]


def _matrix(seed, shape, block, signal, consecutive, options):
    """For counts, the signal is the rise in the log of the mean."""
    generator, lift = np.random.default_rng(seed), np.zeros(shape)
    lines = (
        np.arange(k) if consecutive else generator.choice(n, k, replace=False)
        for n, k in zip(shape, block, strict=True)
    )
    lift[np.ix_(*lines)] = signal
    if options == SPARSE:
        return real_noise.sparse_counts(generator, shape, lift)
    return generator.normal(size=shape) + lift * gs.critical_theta(shape, block)


def _prepared(X, sizes, seed, options):
    procedure = procedure_for(X, with_defaults({"sizes": sizes, "rng": seed, **options}))
    return prepare(procedure.matrix, procedure.settings)


def _rejections(hub, case, matrices, resamples):
    """Lean's and fast's. One matrix gives the pilot and null, and others go on its grid."""
    hub, options, tests = FIRST_SEED + hub, case[-1], []
    for sizes in "lean", "fast":
        first = _prepared(_matrix((hub, 0), *case), sizes, hub, options)
        problem, cells = first.problem(), first.scanned.grid.cells
        backend, pilot = host_backend("numba")(problem), problem.plan.pilot
        sums = np.concatenate(
            [null_sums(backend, b, b + 4) for b in range(1, pilot + resamples, 4)]
        )
        scale = Scale.from_pilot(sums[:pilot])
        tops = scale.scores(sums[pilot:]).max(axis=1)
        searcher = host_backend("numba")(replace(problem, null=None, line_orders=None))
        tests.append((searcher, cells.mean(), cells.std(), problem.in_bytes, scale, tops))
    rejected = np.zeros(2)
    for index in range(1, 1 + matrices):
        X = _matrix((hub, index), *case)
        X = standardized(_prepared(X, "lean", 0, options).scanned.values if options else X)
        for place, (searcher, mean, spread, in_bytes, scale, tops) in enumerate(tests):
            largest = 127 if in_bytes else 2**15 - 1
            cells = np.rint(mean + spread * X).clip(-largest, largest).astype(np.int16)
            top = scale.scores(searcher.search_as_observed(cells[None], 1).sums).max()
            rejected[place] += (1 + (tops >= top).sum()) / (1 + len(tops)) <= ALPHA
    return rejected / matrices


def power():
    gaps = []
    table("Matrix", "Block", "Lines", "Options", "Lean", "Fast", "Difference")
    for case in CASES:
        shape, block, _, consecutive, options = case
        matrices, resamples = (50, 200) if shape[0] > 1000 else (100, 400)
        lean, fast = repeated(_rejections, HUBS, case, matrices, resamples).mean(axis=0)
        gaps.append(fast - lean)
        lines = "consecutive" if consecutive else "scattered"
        figures = f"{lean:.2f}", f"{fast:.2f}", f"{gaps[-1]:+.2f}"
        row(named(shape), named(block), lines, spelt(options), *figures)
    print(f"\nThe mean difference is {np.mean(gaps):+.3f}, and the worst {min(gaps):+.3f}.")


def _sorted_lines(generator, shape, within):
    """As unlike as the scheme allows: lines in order of their level."""
    levels = {"rows": np.arange(shape[0])[:, None], "columns": np.arange(shape[1])}
    return generator.normal(size=shape) + levels.get(within, 0) / 8


NOISES = {
    "tied": lambda generator, shape, _: generator.poisson(0.3, shape),
    "sorted": _sorted_lines,
    "heavy-tailed": lambda generator, shape, _: generator.standard_cauchy(shape),
}


def _rejects(seed, noise, permute, strata):
    shape, generator = (70, 64), np.random.default_rng(seed)
    X, options = NOISES[noise](generator, shape, permute), {"permute": permute}
    if strata:
        options |= {"row_strata": np.arange(70) % 2, "column_strata": np.arange(64) // 32}
        X = X + 3 * options["row_strata"][:, None] + options["column_strata"]
    prepared = _prepared(X, "fast", seed, options)
    problem = prepared.problem()
    assert problem.line_orders
    backend, pilot = host_backend("numba")(problem), problem.plan.pilot
    sums = np.vstack([scan_observed(backend).sums, null_sums(backend, 1, 1 + pilot + 19)])
    tops = Scale.from_pilot(sums[1 : 1 + pilot]).scores(sums).max(axis=1)
    return tops[0] > tops[1 + pilot :].max()


def level(count=1000):
    table(f"Level, of {count:,}", *NOISES)
    for strata in False, True:
        for permute in "all", "rows", "columns":
            rates = (repeated(_rejects, count, noise, permute, strata).mean() for noise in NOISES)
            row(spelt({"permute": permute}) + ", in strata" * strata, *(f"{r:.3f}" for r in rates))


if __name__ == "__main__":
    run_sections(__doc__, power, level)
