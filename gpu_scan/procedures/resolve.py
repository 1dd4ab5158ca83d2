"""Check the arguments of a test, and choose its procedure."""

from dataclasses import replace

from gpu_scan._common import warn
from gpu_scan._types import MatrixLike
from gpu_scan.backends.registry import Hardware
from gpu_scan.engine.settings import Settings
from gpu_scan.engine.test import Purpose
from gpu_scan.inputs import checks
from gpu_scan.inputs.matrix import check_cells
from gpu_scan.inputs.options import FLIPS, Arguments, Options, memory_use
from gpu_scan.inputs.partition import AXES, other_axis
from gpu_scan.inputs.subjects import by_unit
from gpu_scan.nulls.adjusted import BY_ODDS
from gpu_scan.nulls.freedman_lane import FreedmanLane
from gpu_scan.nulls.table import null_for
from gpu_scan.procedures.against_controls import AgainstControls
from gpu_scan.procedures.base import Procedure
from gpu_scan.procedures.confirmation import confirming_flips
from gpu_scan.procedures.design import Design, design_of
from gpu_scan.procedures.groups.procedure import Groups
from gpu_scan.procedures.plain import Plain, TwoViews
from gpu_scan.procedures.request import Request
from gpu_scan.procedures.small_studies import (
    listing_if_few,
    went_on_as_it_began,
    with_small_defaults,
)
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.checkpoint import Checkpoint, RunCheckpoint, seed_and_search
from gpu_scan.running.run import Resources
from gpu_scan.search.plan import make_plan

PROCEDURES: dict[str, type[Procedure]] = {
    "plain": Plain,
    "two views": TwoViews,
    "controls": AgainstControls,
    "groups": Groups,
}


def resources_of(given: Arguments) -> Resources:
    hardware = Hardware.checked(
        backend=given["backend"],
        n_jobs=given["n_jobs"],
        batch=given["batch"],
        devices=given["devices"],
    )
    return Resources(hardware=hardware, client=given["client"], progress=given["progress"])


def checked_design(X: MatrixLike, given: Arguments, *, annotated: bool) -> tuple[Design, Options]:
    with checks.reading_for(memory_use(given, several=annotated)):
        design = design_of(X, given, annotated=annotated)
    options = Options.from_keywords({**given, **design.options})
    check_cells(design.matrix, options.nan_policy)
    return design, options


def procedure_for(X: MatrixLike, given: Arguments, purpose: Purpose = "detect") -> Procedure:
    if isinstance(given["confirm"], str) and given["confirm"] == "split":
        raise ValueError("confirm='split' is for biclusters. Use that, or confirm by flips.")
    resources, confirm = (
        resources_of(given),
        checks.choice("confirm", given["confirm"], (None, *FLIPS)),
    )
    design, options = checked_design(X, given, annotated=purpose == "find_blocks")
    procedure, matrix = PROCEDURES[options.procedure], design.matrix
    if given["transform"] is None:
        options = procedure.with_default_transform(options, matrix)
    matrix, options = by_unit(matrix, options)

    several = bool(purpose == "find_blocks" or confirm or procedure.scans_repeatedly)
    path, stored = given["checkpoint"], None
    checkpoint: RunCheckpoint | None = None
    if path is not None:
        stored = BlocksCheckpoint(path) if several else None
        checkpoint = stored.of_test(0) if stored else Checkpoint(path)
    began_with = checkpoint.identity if checkpoint else {}
    genes = other_axis(confirm.removeprefix("flip-")) if confirm else matrix.genes
    # A resumed run keeps the genes' axis that it began with.
    genes = began_with["permute"] if began_with.get("permute") in AXES else genes
    null = null_for(options.with_genes(genes))
    if options.covariates and began_with and BY_ODDS not in began_with:
        null = FreedmanLane(null.options)
        warn(went_on_as_it_began("shuffles of the residuals, which can make p too small"))
    checks.doubt_the_fit(matrix.shape, memory_use(given, several=several))

    seed, search = seed_and_search(given["rng"], checkpoint)
    rows, columns = map(len, null.searched_lines(matrix.shape))
    effort = given["sizes"], given["restarts"], given["rounds"], search
    plan = make_plan((rows, columns), *effort, null.limits(matrix.shape))
    null, plan = with_small_defaults(null, plan, given, began_with)
    settings = listing_if_few(Settings.checked(null, plan, given["n_resamples"], seed), began_with)
    flips = confirming_flips(settings, confirm) if confirm else None
    confirms_by_default = options.grouped and purpose == "find_blocks"
    design.keywords.update({"confirm": confirm} if confirm or confirms_by_default else {})
    resources = replace(resources, checkpoint=checkpoint)
    return procedure(
        Request(design, matrix, settings, resources, purpose, stored=stored, flips=flips)
    )
