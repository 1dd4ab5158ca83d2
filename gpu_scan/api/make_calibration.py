"""Sample a null once, for every matrix of one shape."""

from typing import Literal

from gpu_scan._common import FilePath, Shape
from gpu_scan._types import Client, Devices, Seed, Sizes
from gpu_scan.api.calibration import Calibration
from gpu_scan.api.pipeline import Observed, run_test
from gpu_scan.api.settings import Settings
from gpu_scan.backends.registry import BackendName, Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.groups import Within
from gpu_scan.inputs.options import Alternative, Options
from gpu_scan.nulls.table import reusable_null
from gpu_scan.running.checkpoint import Checkpoint, seed_and_search
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import MAX_RESAMPLES, make_plan
from gpu_scan.stats.tally import CountBins, NullSample


@checks.takes_rng
def calibrate(
    shape: Shape,
    *,
    null: Literal["rank", "normal", "poisson", "rademacher"] = "rank",
    n_resamples: float = 9999,
    sizes: Sizes = None,
    permute: Within = "all",
    alternative: Alternative = "greater",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: Seed = None,
    backend: BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: Client | None = None,
    devices: Devices = None,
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
        For `detect(X, calibration=...)`.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> calibration = calibrate((60, 40), n_resamples=999, rng=0)
    >>> X, _ = gs.simulate((60, 40), (12, 10), 3.0, rng=1)
    >>> gs.detect(X, calibration=calibration, rng=2).pvalue
    0.001
    """
    hardware = Hardware.checked(backend=backend, n_jobs=n_jobs, batch=batch, devices=devices)
    shape = checks.shape_of_matrix(shape)
    checks.fits_in_memory(shape)
    reusable = reusable_null(null, Options(permute=permute, alternative=alternative))
    count = checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    stored = None if checkpoint is None else Checkpoint(checkpoint)
    seed, search = seed_and_search(rng, stored)
    plan = make_plan(shape, sizes, restarts, rounds, search)
    settings = Settings(null=reusable, plan=plan, n_resamples=count, seed=seed)
    resources = Resources(hardware=hardware, client=client, progress=progress, checkpoint=stored)
    stand_in = reusable.stand_in(shape)
    _, sample = run_test(stand_in, settings, resources, _histograms, function="calibrate")
    return Calibration(reusable.name, settings, sample)


def _histograms(test: Observed) -> NullSample:
    """They serve any observed matrix, where counts would serve only this one."""
    scale = test.run.pilot()
    test.run.permute(CountBins(scale), test.prepared.settings.n_resamples)
    return NullSample(scale, test.run.state.null)
