"""More than one block."""

import inspect
import sys
from typing import cast

from gpu_scan._types import MatrixLike, Unpack
from gpu_scan.api.detect import detect
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Arguments
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.groups.subsample import Subsampled
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.results.several import Results


@checks.takes_rng
def find_blocks(X: MatrixLike, *, max_blocks: int = 10, **options: Unpack[Arguments]) -> Results:
    """Test, set the block's cells aside, and repeat until a test fails to reject.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    max_blocks : int
        The most tests to run.
    **options
        Those of `detect`, except `calibration` and `recalibrate`. One `checkpoint` keeps all the
        tests, and a larger `max_blocks` goes on from it. With `confirm`, one run of flips serves
        all the blocks, and each `confirmed_pvalue` is adjusted for that.

    Returns
    -------
    Results
        The tests that rejected, in order. The first is the test that `detect` runs.

    See Also
    --------
    detect, biclusters

    Notes
    -----
    Each later test takes the earlier blocks' cells as missing, and transforms and standardises
    what is left afresh. Blocks may still overlap. Later p-values are approximate, because the
    cells set aside were chosen from the data.

    On Ctrl-C the finished blocks are printed, and kept as the exception's `results`.

    References
    ----------
    A. Shabalin, V. Weigman, C. Perou and A. Nobel, "Finding large average submatrices in high
    dimensional data", Annals of Applied Statistics, 2009.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 40))
    >>> X[:8, :6] += 3
    >>> X[30:40, 20:25] += 2.5
    >>> [result.block.shape for result in find_blocks(X, max_blocks=2, rng=0)]
    [(8, 6), (10, 5)]
    """
    return announced(procedure_for(X, with_defaults(options), several=True), max_blocks)


def announced(search: Procedure | Subsampled, max_blocks: int) -> Results:
    """Run a search. On Ctrl-C, print the blocks that are finished."""
    try:
        return search.blocks(max_blocks)
    except KeyboardInterrupt as interrupt:
        if hasattr(interrupt, "results"):
            print(interrupt.results, file=sys.stderr)
        raise


def with_defaults(options: Arguments) -> Arguments:
    """Complete the arguments of a search for several blocks with the defaults of `detect`."""
    given = inspect.signature(detect).bind_partial(**options)
    given.apply_defaults()
    for name in ("calibration", "recalibrate"):
        if given.arguments.pop(name) is not None:
            raise ValueError(
                f"{name} serves one test, so it cannot go with max_blocks. Leave one out."
            )
    return cast(Arguments, given.arguments)
