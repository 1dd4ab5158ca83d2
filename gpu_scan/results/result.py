"""What `detect` and `find_blocks` return."""

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path
from typing import Any, overload

from gpu_scan._common import FilePath, Mask
from gpu_scan._console import for_console
from gpu_scan._types import (
    Axes,
    DataFrame,
    Figure,
    LineFacts,
    MatrixLike,
)
from gpu_scan.inputs import checks
from gpu_scan.inputs.carried import Annotations
from gpu_scan.inputs.groups import Axis
from gpu_scan.results import enrichment, overview, tables, text
from gpu_scan.results.anndata_keys import annotate
from gpu_scan.results.chosen_annotations import chosen
from gpu_scan.results.data import (
    ResultData,
    confidences_of,
    interval_of,
    options_of,
    samples_of,
    with_details,
)
from gpu_scan.results.methods import methods
from gpu_scan.results.plots import panels
from gpu_scan.results.storage import records
from gpu_scan.results.storage.fields import check_stamp, check_tests
from gpu_scan.results.storage.members_csv import members_csv
from gpu_scan.running.storage import write_atomically
from gpu_scan.running.versions import Format, Record, StoredFileError

_INTERRUPTED = "The search was interrupted, so there may be more blocks."


def check_result_path(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise ValueError(f"Cannot tell what to write to {path}. End its name in .json or .csv.")
    return suffix


def _save(path: FilePath, record: Record, results: Sequence[ResultData]) -> None:
    if check_result_path(path) == ".json":
        content = (json.dumps(record) + "\n").encode()
    else:
        content = members_csv(results).encode()
    write_atomically(path, lambda file: file.write(content))


@contextmanager
def _reading(record: Record, kind: Format) -> Iterator[Record]:
    try:
        check_stamp(record)
        yield kind.upgraded(record, "This record", record["versions"]["gpu_scan"])
    except StoredFileError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        fault = (
            f"it has no field {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
        )
        raise StoredFileError(
            f"This is not a whole gpu_scan {kind.kind}: {fault}. "
            "Pass what to_dict() gave, or what save() wrote."
        ) from None


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The outcome of one test. Print it for a summary.

    Attributes
    ----------
    pvalue : float
        For the chosen correction.
    significant : bool
        Whether `pvalue` is at most `alpha`.
    confirmed_pvalue, confirmed
        With `confirm`: whether the block's samples stand apart by more than correlation explains,
        and whether that p-value is at most `alpha`. Otherwise NaN and False.
    exact : bool
        Whether the test keeps its level exactly, if its null is the right one for the matrix.
    caveats : list of str
        Every warning about this answer, such as that the null plainly does not fit.
    block : Block
        The best block. It means something only if the test rejects.
    mean_inside, mean_outside : float
        Of the block's cells and of the rest, in the data's own units. With controls, the
        latter is their mean in the block's variables; from `biclusters`, the other samples'.
    effect_size : float
        How far the block lies from those samples, in their standard deviations. Otherwise NaN.
    view : {"plain", "decorrelated"}
        The view that gave the block, and that `scanned` holds.
    detectable : dict
        If nothing was found: for a small, a middling and a large size of block, about the least
        shift that would have been, in standard deviations. Infinity means that none would.
    sizes : ndarray
        The S × 2 sizes scanned.
    statistics : ndarray
        The best block sum at each size, in the units of `scanned`.
    size_scores, statistic
        Those sums in standard deviations of the pilot above its mean, and the top one.
    size_pvalues, adjusted_pvalues : ndarray
        For each size: uncorrected, and corrected. The least of the latter is `pvalue`.
    bonferroni_pvalue : float
        Whichever correction was chosen.
    pvalue_floor : float
        The least p-value that this run could have given.
    null : str
        What the null matrices were.
    null_distribution : ndarray
        The top score of each null matrix.
    exceedances, n_resamples : int
        The null matrices that counted against the block, and all that were used.
    stopped_early : bool
        Whether `stop_after` ended the run.
    seed, options
        `detect(X, rng=seed, **options)` repeats the run; for a later block, `find_blocks` does.
    backend, versions, calibration
        Where the answer came from.
    scanned : ndarray or None
        The matrix as it was searched, after `transform` and `standardize`. It is not saved.
    labels : pair of lists
        The labels of its rows and of its columns, or None where there are none.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> result = gs.detect(gs.simulate((60, 40), (8, 6), 3.0, rng=0)[0], n_resamples=99, rng=0)
    >>> result.significant, result.block.shape
    (True, (8, 6))
    """

    def pvalue_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Where the p-value would settle with endless permutations.

        `pvalue` is valid as it stands; this says how far another seed's permutations could move it.

        Parameters
        ----------
        confidence_level : float
            Between 0 and 1.

        Returns
        -------
        (float, float)
            Clopper and Pearson's limits.
        """
        return interval_of(self, checks.real("confidence_level", confidence_level, 0, 1))

    def to_frame(self) -> DataFrame:
        """Tabulate the evidence.

        Returns
        -------
        pandas.DataFrame
            One row for each size.
        """
        return tables.by_size(self)

    def members(self) -> DataFrame:
        """Say how sure each row's and each column's place in the block is.

        Returns
        -------
        pandas.DataFrame
            A row for every row of X, then every column: `axis`, `position`, `label`, `in_block`,
            `mean` (over the block's other axis, in the data's own units) and `confidence`.

        Notes
        -----
        `confidence` is a probability, from 0 to 1, under a model of the values scanned: one block
        with one shift, in independent normal noise. It takes for granted that there is a block,
        so it means little unless the test rejects. Correlated lines, heavy tails or further
        blocks make it too sure. It comes from the seed, and never affects the p-value.
        """
        return tables.by_line(self)

    def methods(self) -> str:
        """Describe the test, for a paper's methods section.

        Returns
        -------
        str
            A paragraph with the null, the version and the seed; then the works that it cites.
        """
        return methods([self])

    def to_dict(self) -> dict[str, Any]:
        """Give the result as plain data.

        Returns
        -------
        dict
            Everything but the matrix, ready for JSON.
        """
        return records.to_record(self)

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Result":
        """Undo `to_dict`.

        Parameters
        ----------
        record : dict
            From this release or an earlier one.

        Returns
        -------
        Result
            Its `scanned` is None.
        """
        with _reading(record, records.RESULT) as current:
            return records.from_record(current, cls)

    def save(self, path: FilePath) -> None:
        """Write the result, atomically.

        Parameters
        ----------
        path : path
            A .json file gets `to_dict()`, and a .csv file gets the block's members.
        """
        _save(path, self.to_dict(), [self])

    def plot(
        self,
        X: MatrixLike | None = None,
        *,
        panel: panels.Panel | None = None,
        ax: Axes | None = None,
    ) -> Figure:
        """Draw the reordered matrix, a zoom on the block, the evidence by size, and the null.

        Parameters
        ----------
        X : matrix, optional
            The matrix that was tested. A loaded result needs it for its heat maps.
        panel : {None, "matrix", "block", "sizes", "null", "bands"}
            One of those alone. By default, all that have something to show. "bands" is the
            figure of `biclusters`.
        ax : matplotlib.axes.Axes, optional
            Draw one panel here: "matrix", unless `panel` names another.

        Returns
        -------
        matplotlib.figure.Figure
        """
        return panels.plot_results([self], X, panel, ax)

    def __repr__(self) -> str:
        return for_console(text.as_text(self))

    def _repr_html_(self) -> str:
        return text.as_html(self)


class Results(Sequence[Result]):
    """The tests of `find_blocks` or `biclusters` that rejected, in the order found.

    Attributes
    ----------
    final : Result or None
        The test that failed to reject, or None if `max_blocks` or Ctrl-C ended the search.
    interrupted : bool
        Whether Ctrl-C ended it, so that there may be more blocks.
    row_masks, column_masks : ndarray of bool
        A row for each block. As a pair, they are what scikit-learn's `consensus_score` takes.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> X, _ = gs.simulate((60, 40), (8, 6), 3.0, rng=0)
    >>> results = gs.find_blocks(X, n_resamples=99, alpha=0.01, rng=0)
    >>> len(results), results.final.significant
    (1, False)
    """

    _annotations = Annotations()
    """For those that an earlier release pickled."""

    def __init__(
        self, tests: list[Result], interrupted: bool = False, annotations: Annotations | None = None
    ) -> None:
        self._tests, self.interrupted = tests, interrupted
        self._annotations = annotations or Annotations()
        self._rejected = [test for test in tests if test.significant]
        self.final = None if tests[-1].significant else tests[-1]

    def __len__(self) -> int:
        return len(self._rejected)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        return self._rejected[index]

    @property
    def row_masks(self) -> Mask:
        return enrichment.masks_of(self, self._tests[0], "rows")

    @property
    def column_masks(self) -> Mask:
        return enrichment.masks_of(self, self._tests[0], "columns")

    def to_frame(self) -> DataFrame:
        """Tabulate the blocks.

        Returns
        -------
        pandas.DataFrame
            One row for each block: its number, size, p-value, effect and labels, surest first.
            With `confirm`, also `confirmed_pvalue`, and `kind`: "group" or "correlated module".
        """
        return tables.by_block(self, self._tests[0])

    def members(self) -> DataFrame:
        """List the members of all the blocks.

        Returns
        -------
        pandas.DataFrame
            A row for each row and each column of each block, surest first: `block`, `axis`,
            `position`, `label`, `mean` and `confidence`, as in `Result.members`.
        """
        return tables.by_member(self)

    def enrichment(self, annotations: LineFacts = None, *, axis: Axis | None = None) -> DataFrame:
        """Compare each block with annotations, such as tissue or age.

        Parameters
        ----------
        annotations : name, list of names, DataFrame, Series, path or sequence, optional
            They are matched to X's lines by label; a sequence, by position. The default is what X
            carried, with any `row_annotations` and `column_annotations`. Names choose from those.
        axis : {None, "rows", "columns"}
            The lines that they describe, if the labels do not tell.

        Returns
        -------
        pandas.DataFrame
            A row for each block, `annotation` and `level`, with the level's count `inside` and
            `outside`, the totals, `pvalue` and `adjusted_pvalue`. A numeric annotation has one
            row for each block, with the two medians.

        Notes
        -----
        A level gets Fisher's exact test, one-sided; numbers get Mann and Whitney's, two-sided.
        Holm's method adjusts over the whole table. The tests are valid if the annotations were
        not made from X. Those that gave the strata or the controls get no p-value, and with
        controls a block is compared with the other cases.
        """
        first = self._tests[0]
        return enrichment.enrichment(
            self, first, chosen(first, self._annotations, annotations, axis)
        )

    def annotate(self, adata: MatrixLike, key: str = "bicluster") -> None:
        """Write the blocks into an AnnData, in place.

        Parameters
        ----------
        adata : AnnData
            The one that was tested, a part of it, or the whole that it was a part of.
        key : str
            `obs` and `var` get a column of True and False for each block: `bicluster_1` and so on.
            `uns[key]["record"]` gets `to_dict()`, as JSON. An earlier call's are replaced.
        """
        annotate(adata, key, self, self._tests[0], self.to_dict())

    def methods(self) -> str:
        """Describe the analysis, for a paper's methods section.

        Returns
        -------
        str
            A paragraph with the null, the version and the seed; then the works that it cites.
        """
        return methods(self._tests, several=True, enriched=self._matches() is not None)

    def to_dict(self) -> dict[str, Any]:
        """Give the results as plain data.

        Returns
        -------
        dict
            The first test's `to_dict()`, with every rejection under "results", and "final".
        """
        return (
            self._tests[0].to_dict()
            | records.RESULTS.stamp
            | records.annotations_to_record(self._annotations)
            | {
                "results": [result.to_dict() for result in self],
                "final": self.final and self.final.to_dict(),
                "interrupted": self.interrupted,
            }
        )

    @classmethod
    def from_dict(cls, record: dict[str, Any]) -> "Results":
        """Undo `to_dict`.

        Parameters
        ----------
        record : dict
            From this release or an earlier one.

        Returns
        -------
        Results
        """
        with _reading(record, records.RESULTS) as current:
            check_tests(current)
            tests = [Result.from_dict(t) for t in [*current["results"], current["final"]] if t]
            annotations = records.annotations_from_record(current, tests[0].block.matrix_shape)
            return cls(tests, current["interrupted"], annotations)

    def save(self, path: FilePath) -> None:
        """Write the results, atomically.

        Parameters
        ----------
        path : path
            A .json file gets `to_dict()`, and a .csv file gets the blocks' members.
        """
        _save(path, self.to_dict(), self)

    def plot(
        self,
        X: MatrixLike | None = None,
        *,
        panel: panels.Panel | None = None,
        ax: Axes | None = None,
        annotations: LineFacts = None,
    ) -> Figure:
        """Draw all the blocks: in bands if they are from `biclusters`, or else on one heat map.

        Parameters
        ----------
        X : matrix, optional
            The matrix that was tested. A loaded result needs it for its heat maps.
        panel : {None, "bands", "matrix", "block", "sizes", "null"}
            As in `Result.plot`. All but "bands" and "matrix" are of the first test.
        ax : matplotlib.axes.Axes, optional
            Draw one panel here: the heat map, unless `panel` names another.
        annotations : name, list of names, DataFrame, Series, path or sequence, optional
            For the bars above the bands, as in `enrichment`.

        Returns
        -------
        matplotlib.figure.Figure
        """
        first, known = self._tests[0], self._annotations
        if annotations is not None:
            known = chosen(first, known, annotations, samples_of(first) or "rows")
        drawable = self._rejected and (X is not None or first.scanned is not None)
        if annotations is not None or (drawable and options_of(first).grouped):
            panel = panel or "bands"
        return panels.plot_results(self._rejected or self._tests, X, panel, ax, known)

    def _matches(self) -> list[str] | None:
        return enrichment.best_matches(self, self._annotations)

    def _shown(self) -> list[Result]:
        """Every test holds the first one's caveats, and they are shown once."""
        first, *later = self._tests
        sure = (confidences_of(test) if test.significant else None for test in later)
        return [
            first,
            *(
                with_details(replace(t, caveats=[]), confidences=s)
                for t, s in zip(later, sure, strict=True)
            ),
        ]

    def __repr__(self) -> str:
        if options_of(self._tests[0]).grouped:
            printout = overview.as_text(self._tests, self._matches())
        else:
            printout = overview.tests_as_text(self._shown(), self._matches())
        return for_console(printout + f"\n\n{_INTERRUPTED}" * self.interrupted)

    def _repr_html_(self) -> str:
        ending = f"<p>{_INTERRUPTED}</p>" * self.interrupted
        if options_of(self._tests[0]).grouped:
            return overview.as_html(self._tests, self._matches()) + ending
        shown = zip_longest(self._shown(), self._matches() or ())
        return "".join(text.as_html(test, match) for test, match in shown) + ending
