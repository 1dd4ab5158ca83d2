"""What `detect` returns."""

from dataclasses import dataclass
from typing import Any

from gpu_scan._common import FilePath
from gpu_scan._console import for_console
from gpu_scan._types import Axes, DataFrame, Figure, MatrixLike
from gpu_scan.inputs import checks
from gpu_scan.results import tables, text
from gpu_scan.results.data import ResultData, interval_of
from gpu_scan.results.methods import methods
from gpu_scan.results.plots import panels
from gpu_scan.results.storage import files, records


@dataclass(frozen=True, eq=False, repr=False)
class Result(ResultData):
    """The outcome of one test. Print it for a summary.

    Attributes
    ----------
    pvalue : float
        For the chosen correction.
    pvalue_bound, log10_pvalue_bound : float or None
        A proven upper bound on the p-value that all permutations and a perfect search would give,
        with Bonferroni's correction. It is None where there is no proof. It is never 0: under
        1e-308, only its log goes lower.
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
        Those sums in standard deviations of the pilot above its mean, and the top one. If the
        bound settled the test there was no pilot, and they are minus log10 of each size's bound.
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
        Whether enough exceedances ended the run.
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
        with files.reading(record, records.RESULT) as current:
            return records.from_record(current, cls)

    def save(self, path: FilePath) -> None:
        """Write the result, atomically.

        Parameters
        ----------
        path : path
            A .json file gets `to_dict()`, and a .csv file gets the block's members.
        """
        files.save(path, self.to_dict(), [self])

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
