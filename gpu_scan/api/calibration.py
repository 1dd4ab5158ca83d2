"""A null distribution that is computed once and serves every matrix of its shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, FilePath, Shape
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.grid import to_grid
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.transforms import ranked
from gpu_scan.running import storage
from gpu_scan.running.checkpoint import Checkpoint, seed_for
from gpu_scan.running.run import start_run
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.search.problem import SIGNS, Problem, Sample, Shuffle
from gpu_scan.stats.families import FAMILIES, null_sampler
from gpu_scan.stats.tally import MAX_RESAMPLES, CountBins, Scale, Tally

NULLS = ("rank", *FAMILIES)


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """Made by `calibrate` or `Calibration.load`, and passed to `detect`."""

    null: str
    permute: str
    alternative: str
    seed: int
    _plan: Plan
    _scale: Scale
    _tally: Tally

    @property
    def shape(self) -> Shape:
        return self._plan.shape

    @property
    def sizes(self) -> Array:
        return self._plan.sizes.copy()

    @property
    def restarts(self) -> int | str:
        return self._plan.options["restarts"]

    @property
    def rounds(self) -> int:
        return self._plan.rounds

    @property
    def n_resamples(self) -> int:
        return len(self._tally)

    @property
    def null_distribution(self) -> Array:
        """The top score of each null matrix."""
        return self._tally.values

    def _description(self) -> dict[str, Any]:
        names = ("null", "permute", "alternative", "seed", "n_resamples")
        return {name: getattr(self, name) for name in names}

    def save(self, path: FilePath) -> None:
        """Write the calibration to exactly this path, atomically."""
        storage.check_writable(path)
        header = self._description() | {"shape": self.shape, "search": self._plan.options}
        arrays = {"centre": self._scale.centre, "spread": self._scale.spread, "sizes": self.sizes}
        storage.save(path, "calibration", header, arrays | storage.tally_arrays(self._tally))

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        with storage.reading(path, "calibration") as (header, arrays):
            plan = make_plan(checks.pair("shape", header["shape"]), **header["search"])
            options = Options(permute=header["permute"], alternative=header["alternative"])
            tests = len(plan.sizes) * len(SIGNS[options.alternative])
            scale = Scale(arrays["centre"].reshape(tests), arrays["spread"].reshape(tests))
            tally = storage.tally_from(arrays, tests)
            if len(tally) != header["n_resamples"] or not np.array_equal(
                plan.sizes, arrays["sizes"]
            ):
                raise ValueError("the arrays do not fit the header")
            null = checks.choice("null", header["null"], NULLS)
            return cls(
                null, options.permute, options.alternative, header["seed"], plan, scale, tally
            )

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in self._description().items())
        return (
            f"Calibration({self.shape[0]} × {self.shape[1]}, {len(self.sizes)} sizes, {settings})"
        )


def calibrate(
    shape: Shape,
    *,
    null: str = "rank",
    n_resamples: float = 9999,
    sizes: Any = None,
    permute: str = "all",
    alternative: str = "greater",
    restarts: int | str = "auto",
    rounds: int | str = "auto",
    rng: Any = None,
    backend: str = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | str = "auto",
    checkpoint: FilePath | None = None,
    client: Any = None,
    devices: Any = None,
) -> Calibration:
    """Simulate the scan's null distribution for every matrix of one shape.

    `null="rank"` gives a distribution-free test. "normal", "poisson" and "rademacher" give the
    Monte Carlo test against that family, with mean 0 and variance 1, as `simulate` draws it.
    The other options are as in `detect`.

    >>> import gpu_scan as gs
    >>> calibration = calibrate((60, 40), n_resamples=999, rng=0)
    >>> X, _ = gs.simulate((60, 40), (12, 10), 3.0, rng=1)
    >>> gs.detect(X, calibration=calibration, rng=2).pvalue
    0.001
    """
    hardware = Hardware.checked(backend, n_jobs, batch, devices)
    shape, null = checks.pair("shape", shape), checks.choice("null", null, NULLS)
    checks.fits_in_memory(shape)
    options = Options(permute=permute, alternative=alternative)
    if null != "rank" and options.permute != "all":
        raise ValueError(
            f"null={null!r} draws every cell afresh, so permute has no meaning. Leave it out."
        )
    count = checks.whole("n_resamples", n_resamples, 1, MAX_RESAMPLES)
    plan = make_plan(shape, sizes, restarts, rounds)
    stored = None if checkpoint is None else Checkpoint(checkpoint)
    seed = seed_for(rng, stored)

    source: Shuffle | Sample
    if null == "rank":
        in_order = np.arange(shape[0] * shape[1], dtype=np.float64).reshape(shape)
        cells = to_grid(ranked(in_order, options.permute)).cells
        source = Shuffle.within(options.permute, np.ones(shape, bool))
    else:
        cells, source = np.zeros(shape, np.int16), null_sampler(null, shape)
    problem = Problem(cells, source, plan, key_from(seed), SIGNS[options.alternative])
    test = {"null": null, "permute": options.permute, "alternative": options.alternative}
    identity = {"function": "calibrate", "seed": seed} | test
    with start_run(
        problem,
        count,
        hardware,
        client=client,
        checkpoint=stored,
        identity=identity,
        progress=progress,
    ) as run:
        scale = run.pilot()
        run.permute(CountBins(scale), count)
    return Calibration(
        null, options.permute, options.alternative, seed, plan, scale, run.state.null
    )
