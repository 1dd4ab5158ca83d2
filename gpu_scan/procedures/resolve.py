"""Check the arguments of a test, and choose its procedure."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from gpu_scan._types import MatrixLike
from gpu_scan.backends.registry import Hardware
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import Matrix, check_cells, checked_table, coerced
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import FLIPS, Arguments, Options, memory_use, samples_in
from gpu_scan.inputs.partition import AXES, other_axis
from gpu_scan.procedures.against_controls import AgainstControls
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.confirmation import confirming_flips
from gpu_scan.procedures.design import Design, design_of
from gpu_scan.procedures.groups.procedure import Groups
from gpu_scan.procedures.plain import Plain, TwoViews
from gpu_scan.procedures.request import Request
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.checkpoint import Checkpoint, RunCheckpoint, seed_and_search
from gpu_scan.running.run import Resources

PROCEDURES: dict[str, type[Procedure]] = {
    "plain": Plain,
    "two views": TwoViews,
    "controls": AgainstControls,
    "groups": Groups,
}


def resources_of(given: Mapping[str, Any]) -> Resources:
    names = "backend", "n_jobs", "batch", "devices"
    hardware = Hardware.checked(**{name: given.get(name) for name in names})
    return Resources(hardware=hardware, client=given["client"], progress=given["progress"])


def checked_design(
    X: MatrixLike, given: Arguments, *, annotated: bool = False
) -> tuple[Matrix, Design, Options]:
    table = checked_table(X, memory_use(given, several=annotated))
    matrix, design = design_of(X, table, given, coerced, annotated=annotated)
    options = Options.from_keywords({**given, **design.options})
    check_cells(matrix, options.nan_policy)
    return matrix, design, options


def procedure_for(
    given_matrix: MatrixLike, given: Arguments, *, several: bool = False
) -> Procedure:
    """Check a call of `detect` or, if it may report `several` blocks, of `find_blocks`."""
    if isinstance(given["confirm"], str) and given["confirm"] == "split":
        raise ValueError("confirm='split' is for biclusters. Use that, or confirm by flips.")
    resources = resources_of(given)
    confirm = checks.choice("confirm", given["confirm"], (None, *FLIPS))
    X, design, options = checked_design(given_matrix, given, annotated=several)
    if not (procedure := PROCEDURES.get(options.procedure)):
        raise ValueError(f"permute={options.permute!r} is for series in time. Use episodes.")
    if given["transform"] is None:
        options = procedure.with_default_transform(options, X)
    matrix, options = units_of(options).tested(X)

    many_runs = bool(several or confirm or procedure.scans_repeatedly)
    checks.check_memory(matrix.shape, memory_use(given, several=many_runs))
    checkpoint: RunCheckpoint | None = None
    checkpoints = None
    if (path := given["checkpoint"]) is not None:
        checkpoints = BlocksCheckpoint(path) if many_runs else None
        checkpoint = checkpoints.of_test(0) if checkpoints else Checkpoint(path)
    began_with = checkpoint.identity if checkpoint else {}
    samples = samples_in({"permute": confirm})
    genes = other_axis(samples) if samples else matrix.genes
    # A resumed run keeps the genes' axis that it began with.
    options = options.with_genes(was if (was := began_with.get("permute")) in AXES else genes)
    seed, search = seed_and_search(given["rng"], checkpoint)
    null, plan, method = procedure.chosen(options, matrix.shape, given, search, began_with)

    settings = Settings(null=null, plan=plan, seed=seed)
    flips = confirming_flips(settings, confirm) if confirm else None
    shortcuts = plan.shortcuts + method.shortcuts(settings)
    if not many_runs and null.has_a_bound and not (options.standardize or options.in_use()):
        shortcuts.append("one calibration serves the rank tests of all matrices of this shape")
    resources = replace(resources, checkpoint=checkpoint, shortcuts=shortcuts)
    # For biclusters, None is not the default.
    records_confirm = confirm or (several and procedure.scans_repeatedly)
    keywords = design.keywords | ({"confirm": confirm} if records_confirm else {})
    units = units_of(replace(null.options, **design.options))
    tested = matrix, settings, method, resources
    return procedure(Request(X, design, units, *tested, keywords, checkpoints, flips))
