"""The groups of samples in an expression matrix."""

from typing import Any, cast

from gpu_scan._types import MatrixLike, Unpack
from gpu_scan.api.find_blocks import announced, with_defaults
from gpu_scan.inputs import checks
from gpu_scan.inputs.labels.annotations import genes_of
from gpu_scan.inputs.options import CONTROLS, Arguments, samples_in
from gpu_scan.inputs.partition import AXES, Axis, other_axis
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.groups.subsample import TOO_LARGE, Subsampled
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.results.several import Results


@checks.takes_rng
def biclusters(
    X: MatrixLike,
    samples: Axis | None = None,
    *,
    max_blocks: int = 10,
    subsample: int | None = None,
    max_variables: int | None = None,
    **options: Unpack[Arguments],
) -> Results:
    """Find groups of samples that are high or low in some variables, and weigh the evidence.

    Parameters
    ----------
    X : matrix
        Expression, counts or other measurements, in any form that `detect` takes.
    samples : {"rows", "columns"}
        Where the samples are. It may be left out for an AnnData, or a file whose layout tells.
    max_blocks : int
        The most blocks to report.
    subsample : int, optional
        Search only this many samples, chosen by the seed, and then place every sample as
        `Results.predict` does. A sparse or backed X is never made dense as a whole.
    max_variables : int, optional
        Search only this many variables: those that vary the most in the samples searched.
    **options
        Those of `find_blocks`, such as `rng`, `n_resamples`, `row_strata` and `row_annotations`.
        Here `sizes` is "lean" and `alternative` is "two-sided" by default. `transform` is
        "normal", or Pearson residuals if X holds counts. `confirm=None` skips the second test.
        `confirm="split"` searches half of the samples, and tests its blocks on the other half.

    Returns
    -------
    Results
        Each block has a `pvalue`: do its variables go together more than independent ones would?
        And a `confirmed_pvalue`: do its samples stand apart by more than that correlation
        explains? A block that passes both is a group, and otherwise a correlated module.

    See Also
    --------
    find_blocks, Results.enrichment, Results.predict, Results.replicate

    Notes
    -----
    This is `find_blocks` with `permute="group-rows"` and `confirm="flip-rows"`, or the same for
    columns. Both p-values are approximate. Confirmation is weak: it misses most real groups, and
    two groups of equal size above all; the split suits those. The search never sees annotations, so
    `Results.enrichment` is stronger evidence where you have some.

    Examples
    --------
    >>> import numpy as np
    >>> X = np.random.default_rng(0).normal(size=(60, 40))
    >>> X[:12, :10] += 3
    >>> found = biclusters(X, samples="rows", n_resamples=99, rng=0)
    >>> [(result.block.shape, result.confirmed) for result in found]
    [((12, 10), True)]
    """
    return announced(search_for_groups(X, samples, subsample, max_variables, options), max_blocks)


def search_for_groups(
    X: Any, samples: Axis | None, subsample: Any, max_variables: Any, options: Arguments
) -> Procedure | Subsampled:
    given = with_defaults(options_for_groups(X, samples, options))
    splits = isinstance(given["confirm"], str) and given["confirm"] == "split"
    if splits or subsample is not None or max_variables is not None:
        return Subsampled(X, given, subsample, max_variables)
    if len(shape := getattr(X, "shape", ())) == 2 and all(isinstance(n, int) for n in shape):
        checks.fits_in_memory(shape, "heavy", TOO_LARGE)
    return procedure_for(X, given, several=True)


def options_for_groups(X: Any, samples: Axis | None, options: Arguments) -> Arguments:
    """Give the options of `find_blocks`. A result's own are accepted, so that they repeat it."""
    for name in CONTROLS:
        if options.get(name) is not None:
            raise ValueError(
                f"With controls there is an exact test. Give {name}= to find_blocks, or to "
                "gpu-scan detect with --max-blocks."
            )
    permute = options.get("permute")
    told = samples_in(options) if str(permute).startswith("group") else None
    if samples is None and (genes := genes_of(X)):
        samples = told or other_axis(genes)
    if (samples := told if samples is None else samples) is None:
        raise ValueError(
            "X does not say which of its axes holds the samples. Give samples='rows' if each row "
            "is a sample, or samples='columns' if each column is."
        )
    samples = checks.choice("samples", samples, AXES)
    if permute is not None and told != samples:
        raise ValueError(
            f"biclusters chooses its own null, so permute={permute!r} cannot go with "
            f"samples={samples!r}. Leave permute out, or use find_blocks."
        )
    defaults = {"sizes": "lean", "alternative": "two-sided", "confirm": f"flip-{samples}"}
    return cast(Arguments, {**defaults, **options, "permute": f"group-{samples}"})
