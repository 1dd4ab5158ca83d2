"""Permutation tests of any statistic, and of each variable or set."""

from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, cast

from gpu_scan._common import FilePath
from gpu_scan._types import DataFrame, MatrixLike, Unpack
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Alternative, Arguments, DesignArguments, Permute, Transform
from gpu_scan.procedures.any_statistic import tested
from gpu_scan.procedures.screen import Screen
from gpu_scan.procedures.screen_sets import SetScreen


@dataclass(frozen=True, eq=False)
class PermutationTestResult:
    statistic: Any
    pvalue: Any
    adjusted_pvalue: Any
    n_resamples: int
    null: str
    exact: bool
    seed: int


@checks.takes_rng
def permutation_test(
    X: MatrixLike,
    statistic: Callable[..., Any],
    *,
    n_resamples: float = 999,
    alternative: Alternative = "greater",
    permute: Permute = "all",
    period: int | None = None,
    **options: Unpack[DesignArguments],
) -> PermutationTestResult:
    """Test a statistic of your own, or many at once, against null copies of a matrix.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    statistic : function
        It gets a 3-D stack of copies, of X's own kind and on its device; a table gives NumPy
        arrays. With controls it gets two stacks: the cases and the controls. It returns a number
        for each copy, or a row of K numbers. Several threads may call it at once.
    n_resamples : int
        Copies. With controls, if there are no more choices of the cases, every one is used.
    alternative : {"greater", "less", "two-sided"}
        Which values count against the null. For two sides the lesser p-value is doubled.
    period : int, optional
        As in `null_matrices`, for shifts.
    permute, **options
        The null, the design, `rng`, `checkpoint` and where it runs, as in `detect`. With
        `subjects`, each subject's samples are averaged first.

    Returns
    -------
    result
        Its `statistic`, `pvalue` and `adjusted_pvalue` are each a number, or K of them. The last
        holds the chance of any false finding among the K, by step-down max-T. It also has
        `n_resamples`, `null`, `exact` and `seed`.

    See Also
    --------
    null_matrices, screen

    Examples
    --------
    >>> X = [[5, 1], [6, 2], [7, 1], [8, 2], [1, 1], [2, 2], [3, 2], [4, 1]]
    >>> def rise(cases, controls):
    ...     return cases.mean(axis=1) - controls.mean(axis=1)
    >>> permutation_test(X, rise, control_rows=[4, 5, 6, 7], rng=0).pvalue.round(3).tolist()
    [0.014, 0.757]
    """
    own = Arguments(n_resamples=n_resamples, alternative=alternative, permute=permute)
    given = {**_completed("permutation_test", options, own), "period": period}
    call, values = tested(X, statistic, cast(Arguments, given))
    run = call.count, call.null.description, call.null.exact, call.seed
    return PermutationTestResult(values[0], values[1], values[2], *run)


@checks.takes_rng
def screen(
    X: MatrixLike,
    sets: Mapping[Any, Iterable[Hashable]] | FilePath | None = None,
    *,
    n_resamples: float = 999,
    alternative: Alternative = "two-sided",
    transform: Transform | None = None,
    **options: Unpack[DesignArguments],
) -> DataFrame:
    """Say which variables, or which sets of them, differ between the cases and the controls.

    Parameters
    ----------
    X : matrix
        As in `detect`.
    sets : dict of lists of labels, or the path of a .gmt file, optional
        Each set is scanned for a block of cases and variables. Sets may overlap.
    n_resamples, alternative, transform, **options
        As in `detect`: the design, `rng`, `checkpoint` and where it runs. `control_rows` or
        `control_columns` is needed. For counts, use `transform="pearson"`.

    Returns
    -------
    pandas.DataFrame
        A row for each variable or set. `pvalue` is for it alone; `adjusted_pvalue` holds the chance
        of any false finding; `qvalue` holds their expected share. `direction` is "greater" if the
        cases are higher. A variable has its `effect`, in X's units. A set has its `size` in X, and
        its block's `cases` and `variables`. The `seed` and any `caveats` are in `attrs`.

    See Also
    --------
    detect, permutation_test

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(40, 100))
    >>> X[:20, :3] += 2
    >>> table = screen(X, control_rows=np.arange(40) >= 20, rng=0)
    >>> table.index[table["adjusted_pvalue"] <= 0.05].tolist()
    [0, 1, 2]
    """
    own = Arguments(n_resamples=n_resamples, alternative=alternative, transform=transform)
    given = _completed("screen", options, {**own, "decorrelate": False})
    return Screen(X, given).of_variables() if sets is None else SetScreen(X, given).of_sets(sets)


def _completed(function: str, options: DesignArguments, own: Arguments) -> Arguments:
    """Complete the arguments with `detect`'s defaults, and refuse any that is for the scan."""
    for name in options.keys() - DesignArguments.__optional_keys__:
        raise TypeError(f"{function}() has no {name}=. Leave it out.")
    return with_defaults({**options, **own})
