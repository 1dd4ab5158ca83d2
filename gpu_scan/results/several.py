"""What `find_blocks` and `biclusters` return."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, overload

from gpu_scan._common import FilePath, Mask
from gpu_scan._console import for_console
from gpu_scan._types import Axes, DataFrame, Figure, LineFacts, LineLabels, MatrixLike, Seed
from gpu_scan.inputs import checks
from gpu_scan.inputs.labels.carried import Annotations
from gpu_scan.inputs.partition import Axis
from gpu_scan.results import enrichment, overview, tables
from gpu_scan.results.anndata_keys import annotate, refuse_unless_anndata
from gpu_scan.results.chosen_annotations import chosen
from gpu_scan.results.data import samples_of
from gpu_scan.results.methods import methods
from gpu_scan.results.new_samples import new_scores
from gpu_scan.results.plots import panels
from gpu_scan.results.replication import replication
from gpu_scan.results.result import Result
from gpu_scan.results.searched import Searched
from gpu_scan.results.storage import files, records
from gpu_scan.results.storage.fields import check_tests
from gpu_scan.results.storage.placing import (
    placer_from_record,
    placing_to_record,
    searched_from_record,
)
from gpu_scan.results.styles import style_of
from gpu_scan.search.plan import MAX_RESAMPLES
from gpu_scan.stats.placing import CUT, Placer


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

    _tests: list[Result]

    interrupted = False
    _annotations = Annotations()
    _placer: Placer | None = None
    _searched: Searched | None = None
    """These four are for those that an earlier release pickled."""

    def __init__(
        self,
        tests: list[Result],
        interrupted: bool = False,
        annotations: Annotations | None = None,
        placer: Placer | None = None,
        searched: Searched | None = None,
    ) -> None:
        """If only a part of X was `searched`, the tests and the annotations are of that part."""
        self._tests, self.interrupted = tests, interrupted
        self._annotations = annotations or Annotations()
        self._placer = placer
        self._searched = searched
        if searched:
            tests = [searched.whole(t, n if t.significant else None) for n, t in enumerate(tests)]
        self._rejected = [test for test in tests if test.significant]
        self.final = None if tests[-1].significant else tests[-1]

    @property
    def _whole(self) -> list[Result]:
        """Every test, in X's own lines."""
        return [*self._rejected, *filter(None, [self.final])]

    @property
    def _found(self) -> list[Result]:
        """The tests that rejected, in the lines that they saw."""
        return self._tests[: len(self)]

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
        return enrichment.masks_of(self, self._whole[0], "rows")

    @property
    def column_masks(self) -> Mask:
        return enrichment.masks_of(self, self._whole[0], "columns")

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
            A row for each block, `annotation` and category (`level`), with its count `inside` and
            `outside`, the totals, `pvalue` and `adjusted_pvalue`. A numeric annotation has one
            row for each block, with the two medians.

        Notes
        -----
        A category gets Fisher's exact test, one-sided; numbers get Mann and Whitney's, two-sided.
        Holm's method adjusts over the whole table. The tests are valid if the annotations were
        not made from X. Those that gave the strata or the controls get no p-value, and with
        controls a block is compared with the other cases.
        """
        return enrichment.enrichment(self._found, self._tests[0], self._chosen(annotations, axis))

    def _chosen(self, given: LineFacts, axis: Axis | None) -> Annotations:
        first, searched = self._whole[0], self._searched
        of_searched = searched.annotations if searched else None
        return chosen(first, self._annotations, given, axis, of_searched)

    def scores(self, X_new: MatrixLike, *, same_platform: bool = True) -> DataFrame:
        """Score new samples for each block.

        Parameters
        ----------
        X_new : matrix, or one sample
            The same way round as X, and in the same units. Variables are matched by label, and
            any that it lacks are left out, with a warning. A panel of only the blocks' own is
            refused. It may be sparse or backed.
        same_platform : bool
            False ranks the new samples among themselves, so their units do not matter. They must
            then be a cohort with much the same mix of groups.

        Returns
        -------
        pandas.DataFrame
            Samples × blocks. A block's own samples averaged 1, and the others 0.

        See Also
        --------
        predict, replicate
        """
        return new_scores(self._whole[0], self._whole_placer, X_new, same_platform)

    @property
    def _whole_placer(self) -> Placer | None:
        """The placer, with its variables numbered as in X."""
        if not (self._placer and self._searched):
            return self._placer
        seen = self._searched.lines[samples_of(self._whole[0]) == "rows"]
        return replace(self._placer, variables=seen[self._placer.variables])

    def predict(self, X_new: MatrixLike, *, same_platform: bool = True) -> DataFrame:
        """Place new samples in the blocks.

        Parameters
        ----------
        X_new, same_platform
            As in `scores`.

        Returns
        -------
        pandas.DataFrame
            Samples × blocks, True where the score is over a half. A sample may be in several
            blocks, or in none.

        See Also
        --------
        scores, replicate
        """
        return self.scores(X_new, same_platform=same_platform) > CUT

    def replicate(
        self,
        X_new: MatrixLike,
        *,
        strata: LineLabels = None,
        n_resamples: int = 999,
        subsample: int = 3000,
        rng: Seed = None,
    ) -> DataFrame:
        """Test each block in a second cohort, from any platform.

        Parameters
        ----------
        X_new : matrix
            Other samples, with variables matched as in `scores`. Give all its variables, and not
            only the blocks'.
        strata : sequence, Series, dict or name, optional
            The batch of each new sample. Batches would otherwise look like groups.
        n_resamples : int
            Random sets of variables for each block, for `together_pvalue`.
        subsample : int
            The most samples to use.
        rng : int, numpy.random.Generator or None
            The default is the search's own seed.

        Returns
        -------
        pandas.DataFrame
            For each `block`: `pvalue`, that the new samples hold no such group, large or small;
            and how many `predict` would have `placed`, which is missing for another platform or
            with strata. Then how many of its `variables` vary there; `together_pvalue`, that they
            go together no more than random sets; and `apart_pvalue`, that the samples' means over
            them have one mode. Each p-value is adjusted over the blocks by Holm's method, and all
            but `together_pvalue` are approximate. `attrs["caveats"]` keeps any warnings.

        See Also
        --------
        predict
        """
        first = self._whole[0]
        count = checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES)
        most = checks.whole("subsample", subsample, 6)
        seed = first.seed if rng is None else checks.seed_from(rng)
        return replication(self, first, self._whole_placer, X_new, strata, count, most, seed)

    def annotate(
        self,
        adata: MatrixLike,
        key: str = "bicluster",
        *,
        predict: bool = False,
        same_platform: bool = True,
    ) -> None:
        """Write the blocks into an AnnData, in place.

        Parameters
        ----------
        adata : AnnData
            The one that was tested, a part of it, or the whole that it was a part of.
        key : str
            `obs` and `var` get a column of True and False for each block: `bicluster_1` and so on.
            `uns[key]["record"]` gets `to_dict()`, as JSON. An earlier call's are replaced.
        predict : bool
            Place the samples of another AnnData. Only `obs` then gets columns, which are called
            `bicluster_1_predicted` and so on.
        same_platform : bool
            As in `scores`, for `predict`.
        """
        refuse_unless_anndata(adata)
        placed = self.predict(adata, same_platform=same_platform).to_numpy().T if predict else None
        annotate(adata, key, self, self._whole[0], self.to_dict(), placed)

    def methods(self) -> str:
        """Describe the analysis, for a paper's methods section.

        Returns
        -------
        str
            A paragraph with the null, the version and the seed; then the works that it cites.
        """
        return methods(self._whole, several=True, enriched=self._matches() is not None)

    def to_dict(self) -> dict[str, Any]:
        """Give the results as plain data.

        Returns
        -------
        dict
            The first test's `to_dict()`, with every rejection under "results", and "final".
        """
        record = self._tests[0].to_dict() | records.RESULTS.stamp
        record |= records.annotations_to_record(self._annotations)
        record |= placing_to_record(self._placer, self._searched)
        return record | {
            "results": [result.to_dict() for result in self._found],
            "final": self.final and self._tests[-1].to_dict(),
            "interrupted": self.interrupted,
        }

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
            for test in tests if style_of(tests[0]).in_a_table else ():
                # Before version 0.4.0, a search with no second test did not record that.
                test.options.setdefault("confirm", None)
            annotations = records.annotations_from_record(current, tests[0].block.matrix_shape)
            stored = current, tests[0], sum(test.significant for test in tests)
            placing = placer_from_record(*stored), searched_from_record(*stored)
            return cls(tests, current["interrupted"], annotations, *placing)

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
            known = self._chosen(annotations, samples_of(first) or "rows")
        if X is not None and self._searched:
            X = self._searched.matrix(X, first.options.get("drop_columns"))
        drawable = self._rejected and (X is not None or first.scanned is not None)
        if annotations is not None or (drawable and style_of(first).in_a_table):
            panel = panel or "bands"
        return panels.plot_results(self._found or self._tests, X, panel, ax, known)

    def _matches(self) -> list[str] | None:
        return enrichment.best_matches(self._found, self._annotations)

    def __repr__(self) -> str:
        return for_console(overview.as_text(self._whole, self._matches(), self.interrupted))

    def _repr_html_(self) -> str:
        return overview.as_html(self._whole, self._matches(), self.interrupted)


def parts_of(results: Results) -> tuple[list[Result], Placer | None]:
    return results._tests, results._placer
