"""A stored sample of a null, which serves every matrix of its shape."""

from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Literal

import gpu_scan._types as types
from gpu_scan._common import FilePath, Floats, Integers, Shape
from gpu_scan._console import for_console
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.stored_null import StoredNull
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Alternative, Arguments, Options
from gpu_scan.inputs.partition import Within
from gpu_scan.procedures.calibrated import DEFAULT_DRAWS, settings_against, simulate_null
from gpu_scan.procedures.resolve import resources_of
from gpu_scan.procedures.stacks import located_stack, pvalues_of_stack
from gpu_scan.stats.tally import NullSample


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A simulated null distribution. Get one from `calibrate` or `load`, and pass it to `detect`.

    Attributes
    ----------
    null, shape, sizes, permute, alternative, restarts, rounds, n_resamples, seed
        What it was made with, as in `calibrate`.
    null_distribution : ndarray
        The top score of each null matrix.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> gs.calibrate((12, 9), n_resamples=99, rng=0).shape
    (12, 9)
    """

    null: str
    _settings: Settings
    _sample: NullSample

    @property
    def permute(self) -> str:
        return self._settings.options.permute

    @property
    def alternative(self) -> str:
        return self._settings.options.alternative

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def shape(self) -> Shape:
        return self._settings.plan.shape

    @property
    def sizes(self) -> Integers:
        return self._settings.plan.sizes.copy()

    @property
    def restarts(self) -> int | str:
        return self._settings.plan.options["restarts"]

    @property
    def rounds(self) -> int:
        return self._settings.plan.rounds

    @property
    def n_resamples(self) -> int:
        return len(self._sample.tally)

    @property
    def null_distribution(self) -> Floats:
        return self._sample.tally.values

    @checks.takes_rng
    def pvalues(
        self,
        stack: types.MatrixLike | Sequence[types.MatrixLike],
        rng: types.Seed = None,
        *,
        backend: types.BackendName = "auto",
        n_jobs: int | None = None,
        batch: int | None = None,
        progress: bool | Literal["auto"] = "auto",
        client: types.Client | None = None,
        devices: types.Devices = None,
    ) -> types.DeviceOrHostArray:
        """Test every matrix of a stack against this calibration.

        Parameters
        ----------
        stack : a 3-D array, or a list of matrices
            As in `scan`.
        rng, backend, n_jobs, batch, progress, client, devices
            As in `detect`. The seed breaks ties, and picks the search's starts.

        Returns
        -------
        ndarray
            For each matrix X, `detect(X, calibration=self, rng=rng).pvalue`. If the stack is on a
            GPU, it is a CuPy array there.

        See Also
        --------
        scan : Find each matrix's blocks.

        Notes
        -----
        With ranks, each p-value is distribution-free, ties included. They share one null sample,
        so they are dependent. Only three matrices are checked for a null that does not fit.
        """
        where = Arguments(
            backend=backend,
            n_jobs=n_jobs,
            batch=batch,
            progress=progress,
            client=client,
            devices=devices,
        )
        resources = resources_of(where)
        settings = settings_against(self._stored, Options(), checks.seed_from(rng))
        return pvalues_of_stack(located_stack(stack), self._stored, settings, resources)

    def save(self, path: FilePath) -> None:
        """Write the calibration, atomically.

        Parameters
        ----------
        path : path
            Used as it is: no suffix is added.
        """
        self._stored.save(path)

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """Read a calibration that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Calibration
        """
        return cls(*StoredNull.load(path))

    @property
    def _stored(self) -> StoredNull:
        return StoredNull(self.null, self._settings, self._sample)

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={v!r}" for name, v in self._stored.description().items())
        return for_console(
            f"Calibration({self.shape[0]} × {self.shape[1]}, {len(self.sizes)} sizes, {settings})"
        )


def stored_null_of(calibration: Calibration | FilePath | None) -> StoredNull | None:
    if isinstance(calibration, str | PathLike):
        return StoredNull.load(calibration)
    if calibration is None or isinstance(calibration, Calibration):
        return calibration._stored if calibration else None
    raise TypeError(
        f"calibration must be a Calibration or its file's path, not {checks.brief(calibration)}."
    )


@checks.takes_rng
def calibrate(
    shape: Shape,
    *,
    null: Literal["rank", "normal", "poisson", "rademacher"] = "rank",
    n_resamples: float = DEFAULT_DRAWS,
    sizes: types.Sizes = None,
    permute: Within = "all",
    alternative: Alternative = "greater",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: types.Seed = None,
    backend: types.BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: types.Client | None = None,
    devices: types.Devices = None,
) -> Calibration:
    """Simulate the scan's null distribution for every matrix of one shape.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns.
    null : {"rank", "normal", "poisson", "rademacher"}
        "rank" gives a distribution-free test. The others give the Monte Carlo test against that
        family, with mean 0 and variance 1, as `simulate` draws it.
    n_resamples : int
        Null matrices to search.
    sizes, permute, alternative, restarts, rounds
        As in `detect`, which takes them from the calibration. `permute` is "all", "rows" or
        "columns".
    rng, backend, n_jobs, batch, progress, checkpoint, client, devices
        As in `detect`.

    Returns
    -------
    Calibration
        For `detect(X, calibration=...)`, or for the `pvalues` of a whole stack.

    See Also
    --------
    detect, Calibration

    Examples
    --------
    >>> import gpu_scan as gs
    >>> calibration = calibrate((60, 40), n_resamples=999, rng=0)
    >>> X, _ = gs.simulate((60, 40), (12, 10), 3.0, rng=1)
    >>> gs.detect(X, calibration=calibration, rng=2).pvalue
    0.001
    """
    given = Arguments(
        sizes=sizes,
        n_resamples=n_resamples,
        permute=permute,
        alternative=alternative,
        restarts=restarts,
        rounds=rounds,
        rng=rng,
        backend=backend,
        n_jobs=n_jobs,
        batch=batch,
        progress=progress,
        checkpoint=checkpoint,
        client=client,
        devices=devices,
    )
    return Calibration(*simulate_null(shape, null, given))
