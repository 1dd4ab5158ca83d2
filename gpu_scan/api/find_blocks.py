"""More than one block."""

from dataclasses import fields, replace
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.api.detect import detect
from gpu_scan.api.pipeline import Settings, permutation_test
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import standardized
from gpu_scan.results.findings import Block
from gpu_scan.results.result import Results
from gpu_scan.search.plan import make_plan


def find_blocks(X: Any, *, max_blocks: int = 10, **options: Any) -> Results:
    """Test, locate the block, subtract its excess mean, and repeat until a test fails to reject.

    The options are those of `detect`, except `checkpoint` and `calibration`. The first result
    is `detect`'s own. Later p-values are approximate, since what is left is not quite noise.

    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 40))
    >>> X[:8, :6] += 3
    >>> X[30:40, 20:25] += 2.5
    >>> [result.block.shape for result in find_blocks(X, max_blocks=2, rng=0)]
    [(8, 6), (10, 5)]
    """
    max_blocks = checks.whole("max_blocks", max_blocks)
    for name in ("checkpoint", "calibration"):
        if options.get(name) is not None:
            raise ValueError(
                f"{name} serves one test, so it cannot go with max_blocks. Leave one out."
            )
    tests = [detect(X, **options)]
    used, matrix = tests[0].options, tests[0]._scanned
    settings = Settings(
        Options(**{field.name: used[field.name] for field in fields(Options)}),
        make_plan(matrix.shape, used["sizes"], used["restarts"], used["rounds"]),
        used["n_resamples"],
        tests[0].seed,
    )
    hardware = Hardware.checked(
        options.get("backend", "auto"), *map(options.get, ("n_jobs", "batch", "devices"))
    )
    running = {"client": options.get("client"), "progress": options.get("progress", "auto")}
    # As in LAS, blocks are located and scored on the first test's scale, so scores compare.
    unexplained = standardized(matrix.values, "all")
    while tests[-1].significant and len(tests) < max_blocks:
        block = tests[-1].block
        background = _background(matrix.values, block, settings.options.permute)
        matrix = replace(matrix, values=_levelled(matrix.values, block, background))
        unexplained = _levelled(unexplained, block, 0.0)
        tests.append(
            permutation_test(matrix, settings, hardware, unexplained=unexplained, **running)
        )
    return Results(tests)


def _background(values: Array, block: Block, permute: str) -> float:
    """The mean of the cells that the block's cells are shuffled with.

    Left at any other level, the block would be found again.
    """
    shuffled_with = {"all": True, "rows": block.row_mask[:, None], "columns": block.column_mask}
    outside = ~np.outer(block.row_mask, block.column_mask)
    others = values[shuffled_with[permute] & outside & ~np.isnan(values)]
    return float(others.mean() if len(others) else np.nanmean(values))


def _levelled(values: Array, block: Block, level: float) -> Array:
    values, inside = values.copy(), np.ix_(block.rows, block.columns)
    values[inside] += level - np.nanmean(values[inside])
    return values
