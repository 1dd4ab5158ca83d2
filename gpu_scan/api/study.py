"""Power by simulation."""

from dataclasses import replace
from itertools import product
from typing import Any, Literal, cast

import numpy as np

import gpu_scan._types as types
from gpu_scan._common import FilePath, Shape, warned
from gpu_scan.backends.registry import Hardware
from gpu_scan.inputs import checks
from gpu_scan.inputs.design.strata import Strata, checked_strata, strata_for
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.options import STRATA, Correction, Default, Options, Permute, Transform
from gpu_scan.inputs.partition import Axis
from gpu_scan.procedures.study import TEST_NAMES, row_of, run_trials
from gpu_scan.procedures.trial import Scenario, Trial, scenario_of
from gpu_scan.running.checkpoint import StudyCheckpoint, plan_identity, seed_and_search
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.families import FAMILIES, Noise

PAPER_SIGNALS = (0.625, 0.75, 0.875, 1.0, 1.125, 1.25, 1.375, 1.5)
_NORMAL = cast(Noise, Default("normal"))


@checks.takes_rng
def power_study(
    shape: Shape,
    block: types.OneOrMore[Shape],
    *,
    signals: types.OneOrMore[float] = PAPER_SIGNALS,
    replicates: int = 100,
    families: types.OneOrMore[Noise] = _NORMAL,
    permute: types.OneOrMore[Permute] = "all",
    row_strata: types.LineLabels = None,
    column_strata: types.LineLabels = None,
    corrections: types.OneOrMore[Correction | Literal["upper-bound", "bound"]] = "maxt",
    n_resamples: float | Literal["auto"] | None = None,
    sizes: types.Sizes | Literal["known"] = None,
    transform: Transform | None = None,
    standardize: Axis | None = None,
    alpha: float = 0.05,
    stop_after: int | None = None,
    rng: types.Seed = None,
    backend: types.BackendName = "auto",
    n_jobs: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    checkpoint: FilePath | None = None,
    client: types.Client | None = None,
    devices: types.Devices = None,
) -> types.DataFrame:
    """Plant blocks in noise, and test each matrix. `plot_power` draws the outcome.

    `block`, `signals`, `families`, `permute` and `corrections` each take one value or a list,
    and every combination is run.

    Parameters
    ----------
    shape, block : (int, int)
        Rows and columns of the matrix, and of the planted block.
    signals : float
        Multiples of `critical_theta(shape, block)`. 0 gives the level.
    replicates : int
        Matrices for each combination.
    families : str
        As in `simulate`. Fixed margins take "rademacher" as 0/1 cells, and Pearson residuals take
        "poisson" as counts; each is then the default.
    corrections : {"maxt", "bonferroni", "upper-bound", "bound"}
        "upper-bound" is the paper's bound on the Bonferroni p-value, from permutations at the one
        net size next above the block's, with the authors' m + n restarts. "bound" is
        `Result.pvalue_bound`, which takes no permutations.
    sizes
        As in `detect`, or "known" for each block's own size.
    checkpoint : path, optional
        Finished replicates are kept here. The same call resumes, and one with more replicates,
        signals or other combinations adds to it.
    client : dask.distributed.Client, optional
        Each replicate is one task.
    permute, row_strata, column_strata, n_resamples, transform, standardize, alpha, stop_after
        As in `detect`.
    rng, backend, n_jobs, progress, devices
        As in `detect`.

    Returns
    -------
    pandas.DataFrame
        A row for each test, with its settings, `seed`, `pvalue` and `reject`.

    See Also
    --------
    plot_power, simulate, critical_theta

    Examples
    --------
    >>> table = power_study((40, 30), (8, 6), signals=[3], replicates=5, n_resamples=99, rng=0)
    >>> float(table["reject"].mean())
    1.0
    """
    import pandas as pd

    hardware = Hardware.checked(backend=backend, n_jobs=n_jobs, devices=devices)
    shape = checks.shape_of_matrix(shape)
    checks.fits_in_memory(shape)
    several_blocks = np.iterable(block) and all(map(np.iterable, block))
    blocks = [
        checks.size_within("block", b, shape)
        for b in _listed("block", block if several_blocks else [block])
    ]
    known = isinstance(sizes, str) and sizes == "known"
    stored = None if checkpoint is None else StudyCheckpoint(checkpoint)
    seed, search = seed_and_search(rng, stored)
    net = make_plan(shape, None if known else sizes, search=search)
    shared = Options(
        transform=transform,
        standardize=standardize,
        alpha=alpha,
        stop_after=stop_after,
        row_strata=_strata("rows", row_strata, shape[0]),
        column_strata=_strata("columns", column_strata, shape[1]),
    )
    scenarios = [
        scenario_of(
            size,
            checks.choice("corrections", correction, tuple(TEST_NAMES)),
            replace(shared, permute=scheme).with_genes(None),
            make_plan(shape, size, search=search) if known else net,
            n_resamples,
        )
        for size, scheme, correction in product(
            blocks, _listed("permute", permute), _listed("corrections", corrections)
        )
    ]
    settings = [
        (scenario, family) for scenario in scenarios for family in _families(scenario, families)
    ]
    levels = [checks.real("Each of signals", signal) for signal in _listed("signals", signals)]
    count = checks.whole("replicates", replicates, 1, 10**8)
    if stored:
        fixed = {name: getattr(shared, name) for name in ("transform", "standardize", "stop_after")}
        fixed |= {
            name: codes
            for name in STRATA
            if (codes := scenarios[0].settings.null.identity.get(name))
        }
        stored.claim({"seed": seed, "use of the known size": known} | fixed | plan_identity(net))
    trials = [
        Trial(scenario, family, signal, replicate, seed)
        for replicate, (scenario, family), signal in product(range(count), settings, levels)
    ]
    pvalues = run_trials(trials, hardware, client, stored, progress)
    table = pd.DataFrame([row_of(trial, pvalues[trial.name], known) for trial in trials])
    table.attrs["seed"] = seed
    return table


def _strata(axis: Axis, given: Any, length: int) -> Strata | None:
    strata, caveats = strata_for(
        checked_strata(axis, given), Facts(AxisLabels(axis, range(length)))
    )
    warned(caveats)
    return strata


def _listed(name: str, value: Any) -> list[Any]:
    if not (values := checks.as_list(value)):
        raise ValueError(f"{name} is empty. Give at least one value.")
    return values


def _families(scenario: Scenario, families: Any) -> list[Noise]:
    needed = scenario.needs_family
    if needed and isinstance(families, Default):
        return [needed]
    noises = [checks.choice("families", f, FAMILIES) for f in _listed("families", families)]
    if needed and set(noises) != {needed}:
        kind = "Pearson residuals need counts" if needed == "poisson" else "Fixed margins need 0/1"
        raise ValueError(f"{kind}, so use families={needed!r}, or leave families out.")
    return noises
