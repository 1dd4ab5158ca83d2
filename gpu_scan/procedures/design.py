"""Sort out X and the arguments that describe its lines: sheets, strata, controls and so on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from os import PathLike
from typing import Any, TypeVar

import numpy as np

from gpu_scan._common import Integers, warn, warned
from gpu_scan._console import listed
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import has_labels
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.arrays.sample_table import SampleTable
from gpu_scan.inputs.design.columns import (
    SplitTable,
    checked_names,
    copy_of,
    own_columns,
    split_table,
)
from gpu_scan.inputs.design.controls import annotation_in, checked_controls, controls_for
from gpu_scan.inputs.design.covariates import checked_covariates, covariates_for
from gpu_scan.inputs.design.strata import checked_strata, names_in, strata_for
from gpu_scan.inputs.labels.alignment import AxisLabels
from gpu_scan.inputs.labels.annotations import annotations_of, reading_caveats
from gpu_scan.inputs.labels.carried import Annotations, carried_by, comparable
from gpu_scan.inputs.labels.facts import Facts
from gpu_scan.inputs.labels.sheets import AlignedSheet, as_sheet
from gpu_scan.inputs.labels.vectors import Vector
from gpu_scan.inputs.options import CONTROLS, Arguments, samples_in
from gpu_scan.inputs.partition import AXES, Axis

M = TypeVar("M", Matrix, SampleTable)


@dataclass(frozen=True, eq=False)
class Design:
    """What the caller said about X's lines."""

    options: dict[str, Any]
    """The strata, controls, subjects and covariates, as `Options` holds them."""
    caveats: list[str]
    """These have been given as warnings already."""
    keywords: dict[str, Any]
    """Arguments that a repeat needs as they were given."""
    known: list[dict[Any, Vector]]
    """The annotations of the rows and of the columns, if they were asked for."""
    in_design: tuple[str, ...]
    unused_facts: dict[Any, Sequence[Any]]
    """What else is known of the samples, for the guard."""

    def annotations(self, part: Sequence[Integers] | None = None) -> Annotations:
        """Give those that blocks can be compared with, for all of X or for a part of it."""
        known = self.known
        if part:
            known = [
                {name: replace(v, values=[v.values[i] for i in lines]) for name, v in own.items()}
                for own, lines in zip(known, part, strict=True)
            ]
        return Annotations(comparable(known[0]), comparable(known[1]), self.in_design)


def design_of(
    given_matrix: Any, X: Any, given: Arguments, read: Callable[[Any], M], *, annotated: bool
) -> tuple[M, Design]:
    """Match the strata, controls and sheets to X's lines, and `read` the data that is left.

    X is the `given_matrix` after `as_pandas`. Annotations are kept only if `annotated`.
    """
    strata = {"rows": checked_strata("rows", given["row_strata"])}
    strata["columns"] = checked_strata("columns", given["column_strata"])
    controls = {"rows": checked_controls("rows", given["control_rows"])}
    controls["columns"] = checked_controls("columns", given["control_columns"])
    dropped = checked_names(given["drop_columns"])
    samples = _samples_of(given)
    subjects = checked_strata(samples or "rows", given.get("subjects"), "subjects")
    covariates = checked_covariates(given.get("covariates"), _length(X, samples))
    others = own_columns(X, subjects, covariates) if samples == "rows" else []
    table = split_table(X, strata["rows"], controls["rows"], dropped, others)
    if absent := [name for name in dropped or () if name not in table.set_aside]:
        warn(f"drop_columns has {listed(absent, repr)}, which names no one column of X.")
    X = table.data
    matrix, caveats = read(X), reading_caveats(X)
    options: dict[str, Any] = {"subjects": None, "covariates": None}
    unused: dict[Any, Sequence[Any]] = {}
    known: list[dict[Any, Vector]] = []
    in_design: list[Any] = []
    sheets = given["row_annotations"], given["column_annotations"]
    for axis, held in zip(AXES, sheets, strict=True):
        lines = matrix.lines(axis, has_labels(given_matrix, axis))
        sheet = _aligned_sheet(held, lines)
        wanted = annotated or strata[axis] or axis == samples
        own = table.set_aside if axis == "rows" else {}
        facts = Facts(lines, own, sheet, annotations_of(X, axis) if wanted else {})
        options[f"{axis[:-1]}_strata"], of_strata = strata_for(strata[axis], facts)
        options[f"control_{axis}"], of_controls = controls_for(controls[axis], facts)
        in_sheet, of_sheet = sheet.annotations() if annotated and sheet else ({}, [])
        known.append(carried_by(X, facts.carried | own, lines) | in_sheet if annotated else {})
        caveats += warned(list(dict.fromkeys(of_strata + of_controls + of_sheet)))
        in_design += names_in(strata[axis], len(lines), facts.names)
        in_design += [annotation_in(controls[axis])]
        in_design += [v.name for v in (strata[axis], controls[axis]) if isinstance(v, Vector)]
        if axis == samples:
            options["subjects"], of_subjects = strata_for(subjects, facts, of_subjects=True)
            options["covariates"], of_covariates = covariates_for(covariates, facts)
            of_units = dict.fromkeys(of_subjects + of_covariates)
            caveats += warned([caveat for caveat in of_units if caveat not in caveats])
            used = in_design + names_in(subjects, len(lines), facts.names)
            used += dict(options["covariates"] or ())
            unnamed = {name: v for name, v in facts.readable().items() if name not in used}
            unused = {n: v for n, v in unnamed.items() if tuple(v) != options["subjects"]}
    keywords = _for_a_repeat(table, options["row_strata"], controls["rows"], dropped or [])
    names = tuple(str(name) for name in in_design if name is not None)
    return matrix, Design(options, caveats, keywords, known, names, unused)


def _samples_of(given: Arguments) -> Axis | None:
    """Give the samples' axis, and refuse subjects or covariates that the null cannot use."""
    if given.get("covariates") is not None and all(given.get(name) is None for name in CONTROLS):
        raise ValueError(
            "covariates is for a test against controls. Give control_rows= or control_columns=; "
            "or, with no controls, give categories to row_strata= or column_strata=."
        )
    if (samples := samples_in(given)) is None and given.get("subjects") is not None:
        raise ValueError(
            "subjects needs a null that moves whole samples. Give control_rows= or "
            "control_columns=, use permute='flip-rows' or permute='flip-columns', or biclusters."
        )
    return samples


def _length(X: Any, axis: Axis | None) -> int:
    shape = X.shape if hasattr(X, "shape") else np.shape(np.array(X, object)) if axis else ()
    return shape[axis == "columns"] if len(shape) == 2 else 0


def _for_a_repeat(
    table: SplitTable, strata: Any, controls: Any, dropped: list[str]
) -> dict[str, Any]:
    """Record the columns that were set aside, as arguments of `detect`."""
    name = annotation_in(controls)
    keywords = {"control_rows": controls} if name in table.set_aside else {}
    others = list(dict.fromkeys([*dropped, *(n for n in table.set_aside if n != name)]))
    # A repeat gets the strata as a list, which must not be taken for a column that stayed.
    if others or (strata and copy_of(Vector(list(strata)), table.data)):
        keywords["drop_columns"] = others
    return keywords


def _aligned_sheet(given: Any, lines: AxisLabels) -> AlignedSheet | None:
    if given is None:
        return None
    option = f"{lines.axis[:-1]}_annotations"
    is_a_path = isinstance(given, str | PathLike)
    sheet = read_sheet(given, lines.labels) if is_a_path else as_sheet(given)
    if sheet is None:
        raise TypeError(
            f"{option} must be a DataFrame or a file's path, not {checks.brief(given)}."
        )
    return sheet.aligned(option, lines)
