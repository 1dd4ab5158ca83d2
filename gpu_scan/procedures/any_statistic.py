"""Run any statistic on the null matrices, and count its exceedances."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Array, Arrays, Floats, warned
from gpu_scan.backends.arrays import ArrayBackend
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import host_backend
from gpu_scan.backends.schedule import BestBySize, Statistic
from gpu_scan.engine.array_code import copying
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import in_library, library_of, to_host
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import Arguments, Options
from gpu_scan.nulls.base import Null, Tracing
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.listing import LISTED, ListedControls
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.resolve import checked_design, resources_of
from gpu_scan.running.blas import one_blas_thread
from gpu_scan.running.checkpoint import CountsCheckpoint, digest, seed_and_search
from gpu_scan.running.progress import Progress
from gpu_scan.running.residence import Residence
from gpu_scan.running.run import Run, start_run
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import MAX_RESAMPLES, make_plan
from gpu_scan.search.problem import SearchProblem
from gpu_scan.stats.step_down import CountEach
from gpu_scan.stats.stopping import ALL_PERMUTATIONS
from gpu_scan.stats.tally import Scale, Tally

Function = Callable[[Backend, Array, Array], Array]
"""Gives a table for numbered copies, from where their cells or, with controls, samples came."""
_COARSE = 0.05
"""A tolerance for ties that is this share of a statistic's SD plainly raises its p-value."""


def _room(backend: str) -> int:
    """Count the numbers that a batch may hold."""
    return 2**25 if backend == "cupy" else 2**20


@dataclass
class _OfCopies(Statistic):
    null: Null
    function: Function

    def table(self, backend: Backend, stacks: Iterator[Array], numbers: Array) -> Array:
        xp, draws = backend.xp, (backend.for_the_statistic, numbers, backend.problem.key)
        if isinstance(self.null, Controls):
            places = self.null.orders(xp, *draws, backend.plan.search.pilot)
        else:
            places = self.null.sources(xp, list(stacks) if backend.problem.null else [], *draws)
        return self.function(backend, places, numbers).reshape(len(numbers), -1)

    def observed(self, backend: Backend) -> BestBySize:
        places, numbers = backend.for_the_statistic["unmoved"][None], backend.xp.zeros(1, np.int64)
        (row,) = backend.to_host(self.function(backend, places, numbers))
        return BestBySize.with_no_blocks(row)


class Resampling:
    """A checked call: the matrix that is tested, its null, and how many copies to draw."""

    def __init__(self, X: Matrix, options: Options, given: Arguments, home: Residence) -> None:
        self.count = checks.whole("n_resamples", given["n_resamples"], 1, MAX_RESAMPLES)
        self.matrix, options = units_of(options).tested(X)
        stored = None if given["checkpoint"] is None else CountsCheckpoint(given["checkpoint"])
        self.seed, self.search = seed_and_search(given["rng"], stored)
        self.null, self.alternative = null_for(options), options.alternative
        may_list = not (stored and stored.identity) or LISTED in stored.identity
        if type(self.null) is Controls and may_list and 1 < self.null.labellings <= self.count:
            self.null, self.count = ListedControls(options), self.null.labellings - 1
        resources = resources_of(given)
        hardware = home.hardware_for(resources.hardware, resources.client)
        self.resources = replace(resources, hardware=hardware, checkpoint=stored)

    @contextmanager
    def running(
        self, function: Function, tracing: Tracing, width: int, sizes: Any = (1, 1)
    ) -> Iterator[tuple[Run, Array, Array]]:
        """Yield the run, the observed row and the pilot. A copy takes room for `width` numbers."""
        first, *further = tracing.tracers or [np.zeros((1, 1), np.int16)]
        problem = SearchProblem(
            cells=first,
            plan=make_plan(first.shape, sizes, 1, 0, self.search),
            key=key_from(self.seed),
            null=self.null if tracing.tracers else None,
            tables=tracing.for_draws,
            further_views=tuple((cells, tracing.for_draws) for cells in further),
            for_the_statistic=tracing.tables,
            array_code=(copying,),
        )
        hardware, stored = self.resources.hardware, self.resources.checkpoint
        if hardware.backend == "auto":
            # The batch stays where X lies. Numba only helps with a null that has a kernel.
            compiled = tracing.tracers and host_backend("auto") is not ArrayBackend
            hardware = replace(hardware, backend="numba" if compiled else "numpy")
        batch = hardware.batch or max(1, _room(hardware.backend) // width)
        resources = replace(self.resources, hardware=replace(hardware, batch=batch))
        with (
            one_blas_thread(),
            Progress(resources.progress, problem.plan.pilot + self.count) as bar,
            start_run(problem, _OfCopies(self.null, function), self.count, resources, bar) as run,
        ):
            observed = run.observe().sums
            if stored:
                # A function has no identity that lasts, so it is known by its value on X.
                own = digest(np.frexp(observed)[0].astype(np.float32), np.frexp(observed)[1])
                known = {"data": digest(self.matrix.values), "statistic": own, "seed": self.seed}
                stored.claim(self.null.identity | known | {"alternative": self.alternative})
            yield run, observed, run.first_sums(problem.plan.pilot)

    def tally(self, run: Run, counter: CountEach) -> Tally:
        run.permute(counter, self.count, ALL_PERMUTATIONS, np.inf)
        return run.state.null


@dataclass
class _UsersFunction:
    function: Callable[..., Any]
    null: Null
    library: str | None
    shape: tuple[int, ...] | None = None
    """Of its value for one matrix, once that is known."""

    def __call__(self, backend: Backend, places: Array, numbers: Array) -> Array:
        # A few copies at a time stay in the cache.
        step = max(1, _room(backend.name) // backend.for_the_statistic["values"].size)
        parts = (places[first : first + step] for first in range(0, len(places), step))
        values = [self._of(backend.for_the_statistic, part) for part in parts]
        return backend.to_device(np.concatenate(values))

    def _of(self, own: Arrays, places: Array) -> Floats:
        count = len(places)
        if isinstance(self.null, Controls):
            groups = (places[:, own[name]] for name in ("cases", "controls"))
            stacks = [self.null.by_sample(own["values"].take(group, axis=0)) for group in groups]
        else:
            stacks = [own["values"].take(places)]
        values = np.asarray(to_host(self.function(*(in_library(s, self.library) for s in stacks))))
        fits = values.shape[:1] == (count,) and values.ndim <= 2 and values.size
        if not (fits and values.dtype.kind in "biuf" and self.shape in (None, values.shape[1:])):
            raise ValueError(
                f"statistic got a stack of shape {stacks[0].shape}, and returned {values.dtype} of "
                f"shape {values.shape}. It must return real numbers of shape ({count},), or "
                f"({count}, K) with one K throughout. Keep axis 0, and reduce axes 1 and 2."
            )
        self.shape = values.shape[1:]
        if len(wrong := np.flatnonzero(~np.isfinite(values).all(axis=0))):
            raise ValueError(
                f"statistic returned NaN or infinity, in column {wrong[0]}. Make it finite on X "
                "and on every copy: skip missing cells, or add a little to a denominator."
            )
        return values if values.dtype.kind == "f" else values.astype(np.float64)


def tracing_of_samples(null: Controls, **arrays: Array) -> Tracing:
    cases, controls = np.flatnonzero(~null.is_control), np.flatnonzero(null.is_control)
    groups = {"cases": cases, "controls": controls}
    return Tracing(null.order_tables() | groups | arrays | {"unmoved": np.arange(len(null.strata))})


def _losses_of_power(pilot: Floats, tolerance: Floats, alternative: str) -> list[str]:
    found = []
    if alternative == "less" and pilot.shape[1] > 1 and 0 <= pilot.min() < pilot.max() <= 1:
        found.append(
            "The statistics lie between 0 and 1. If they are p-values, return their logarithms: on "
            "bounded statistics, adjusted_pvalue has little power."
        )
    if tolerance.max() > _COARSE:
        found.append(
            "A statistic varies little more than its rounding error, so many copies tie with X, "
            "and its pvalue is too large. Centre X, or compute in float64."
        )
    return found


def tested(X: Any, statistic: Any, given: Arguments) -> tuple[Resampling, list[Any]]:
    """Give the call; and the user's statistic, with its p-values and its adjusted ones."""
    if not callable(statistic):
        raise TypeError(f"statistic must be a function of a stack, not {checks.brief(statistic)}.")
    matrix, _, options = checked_design(X, given)
    call = Resampling(matrix, options, given, Residence.of(X))
    null, function = call.null, _UsersFunction(statistic, call.null, library_of(X))
    values = call.matrix.values.astype(matrix.dtype if call.matrix is matrix else np.float64)
    if isinstance(null, Controls):
        tracing = tracing_of_samples(null, values=null.by_sample(values))
        warned(null.design_caveats())
    else:
        tracing = null.tracing(call.matrix, key_from(call.seed))
        tracing.tables.update(values=values, unmoved=np.arange(values.size).reshape(values.shape))
    width = max(tracing.tables["unmoved"].size, 4 * max(values.shape))
    with call.running(function, tracing, width) as (run, observed, pilot):
        is_one, observed = not observed.ndim, np.atleast_1d(observed)
        scale = Scale.from_floats(pilot, rounding := 100 * float(np.finfo(observed.dtype).eps))
        # SciPy's rule, and some more for a statistic that is the difference of large numbers.
        tolerance = rounding * np.abs(observed) / scale.spread + max(rounding, 1e-9)
        warned(_losses_of_power(pilot, tolerance, options.alternative))
        counter = CountEach(scale.scores, scale.scores(observed), tolerance, options.signs)
        pvalues = counter.pvalues(tally := call.tally(run, counter))
    adjusted = np.maximum(counter.adjusted_pvalues(tally), pvalues) if pvalues.size > 1 else pvalues
    return call, [own.item() if is_one else own for own in (observed, pvalues, adjusted)]
