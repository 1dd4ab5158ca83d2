"""Sample a null once, for every matrix of one shape."""

from typing import Any, Literal

from gpu_scan._common import FilePath, Shape
from gpu_scan.api.calibration import Calibration
from gpu_scan.api.pipeline import prepare, progress_of
from gpu_scan.api.settings import Settings
from gpu_scan.backends.registry import BackendName, Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.groups import Within
from gpu_scan.inputs.options import Alternative, Options
from gpu_scan.nulls.table import reusable_null
from gpu_scan.running.checkpoint import Checkpoint, seed_and_search
from gpu_scan.running.run import Resources, start_run
from gpu_scan.search.plan import MAX_RESAMPLES, make_plan
from gpu_scan.stats.tally import CountBins, NullSample


@checks.takes_rng
def calibrate(
    shape: Shape,
    *,
    null: Literal["rank", "normal", "poisson", "rademacher"] = "rank",
    n_resamples: float = 9999,
    sizes: Any = None,
    permute: Within = "all",
    alternative: Alternative = "greater",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: Any = None,
    backend: BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: Any = None,
    devices: Any = None,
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
    if stored:
        stored.claim(settings.identity("calibrate"))
    resources = Resources(hardware=hardware, client=client, progress=progress, checkpoint=stored)
    with progress_of(settings, resources, "calibrate") as watched:
        problem = prepare(reusable.stand_in(shape), settings).problem()
        with start_run(problem, count, resources, watched) as run:
            scale = run.pilot()
            run.permute(CountBins(scale), count)
    return Calibration(reusable.name, settings, NullSample(scale, run.state.null))
