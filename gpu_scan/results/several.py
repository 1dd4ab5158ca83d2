"""What `find_blocks` and `biclusters` return."""

from collections.abc import Sequence
from typing import Any, overload

from gpu_scan._common import FilePath, Mask
from gpu_scan._console import for_console
from gpu_scan._types import Axes, DataFrame, Figure, LineFacts, MatrixLike
from gpu_scan.inputs.carried import Annotations
from gpu_scan.inputs.partition import Axis
from gpu_scan.results import enrichment, overview, tables
from gpu_scan.results.anndata_keys import annotate
from gpu_scan.results.chosen_annotations import chosen
from gpu_scan.results.data import samples_of
from gpu_scan.results.methods import methods
from gpu_scan.results.plots import panels
from gpu_scan.results.result import Result
from gpu_scan.results.storage import files, records
from gpu_scan.results.storage.fields import check_tests
from gpu_scan.results.styles import style_of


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
        with files.reading(record, records.RESULTS) as current:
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
        files.save(path, self.to_dict(), self)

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
        if annotations is not None or (drawable and style_of(first).in_a_table):
            panel = panel or "bands"
        return panels.plot_results(self._rejected or self._tests, X, panel, ax, known)

    def _matches(self) -> list[str] | None:
        return enrichment.best_matches(self, self._annotations)

    def __repr__(self) -> str:
        return for_console(overview.as_text(self._tests, self._matches(), self.interrupted))

    def _repr_html_(self) -> str:
        return overview.as_html(self._tests, self._matches(), self.interrupted)
