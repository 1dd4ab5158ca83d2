"""Sort out X and the arguments that describe its lines: sample sheets, strata and controls."""

from dataclasses import dataclass
from os import PathLike
from typing import Any

from gpu_scan._common import voiced, warn
from gpu_scan._console import listed
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs import checks
from gpu_scan.inputs.annotations import annotations_of, reading_caveats
from gpu_scan.inputs.carried import Annotations, carried_by, comparable
from gpu_scan.inputs.controls import annotation_in, checked_controls, controls_for
from gpu_scan.inputs.design_columns import SplitTable, checked_names, copy_of, split_table
from gpu_scan.inputs.facts import Facts
from gpu_scan.inputs.frames import has_labels
from gpu_scan.inputs.labels import AxisLabels
from gpu_scan.inputs.matrix import Matrix, checked_table, coerced
from gpu_scan.inputs.options import Arguments
from gpu_scan.inputs.partition import AXES
from gpu_scan.inputs.sheets import AlignedSheet, as_sheet
from gpu_scan.inputs.strata import checked_strata, names_in, strata_for
from gpu_scan.inputs.vectors import Vector


@dataclass(frozen=True, eq=False)
class Design:
    """The matrix, and what the caller said about its lines."""

    matrix: Matrix
    options: dict[str, Any]
    """The strata and the controls, as `Options` holds them."""
    caveats: list[str]
    """These have been given as warnings already."""
    keywords: dict[str, Any]
    """Arguments that a repeat needs as they were given."""
    annotations: Annotations


def design_of(given_matrix: Any, given: Arguments, *, annotated: bool) -> Design:
    """Match the strata, controls and sheets to X's lines. Keep annotations only if `annotated`."""
    strata = {"rows": checked_strata("rows", given["row_strata"])}
    strata["columns"] = checked_strata("columns", given["column_strata"])
    controls = {"rows": checked_controls("rows", given["control_rows"])}
    controls["columns"] = checked_controls("columns", given["control_columns"])
    dropped = checked_names(given["drop_columns"])
    table = split_table(checked_table(given_matrix), strata["rows"], controls["rows"], dropped)
    if absent := [name for name in dropped or () if name not in table.set_aside]:
        warn(f"drop_columns has {listed(absent, repr)}, which names no one column of X.")
    X = table.data
    matrix, caveats = coerced(X), reading_caveats(X)
    options: dict[str, Any] = {}
    kept: dict[str, Any] = {}
    in_design: list[Any] = []
    sheets = given["row_annotations"], given["column_annotations"]
    for axis, held in zip(AXES, sheets, strict=True):
        lines = matrix.lines(axis, has_labels(given_matrix, axis))
        sheet = _aligned(held, lines)
        wanted = annotated or strata[axis] or controls[axis]
        own = table.set_aside if axis == "rows" else {}
        facts = Facts(lines, own, sheet, annotations_of(X, axis) if wanted else {})
        options[f"{axis[:-1]}_strata"], of_strata = strata_for(strata[axis], facts)
        options[f"control_{axis}"], of_controls = controls_for(controls[axis], facts)
        in_sheet, of_sheet = sheet.annotations() if annotated and sheet else ({}, [])
        if annotated:
            kept[axis] = comparable(carried_by(X, facts.carried | own, lines) | in_sheet)
        caveats += voiced(list(dict.fromkeys(of_strata + of_controls + of_sheet)))
        in_design += names_in(strata[axis], len(lines), facts.names)
        in_design += [annotation_in(controls[axis])]
        in_design += [v.name for v in (strata[axis], controls[axis]) if isinstance(v, Vector)]
    keywords = _for_a_repeat(table, options["row_strata"], controls["rows"], dropped or [])
    names = tuple(str(name) for name in in_design if name is not None)
    return Design(matrix, options, caveats, keywords, Annotations(**kept, in_design=names))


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


def _aligned(given: Any, lines: AxisLabels) -> AlignedSheet | None:
    if given is None:
        return None
    option = f"{lines.axis[:-1]}_annotations"
    sheet = (
        read_sheet(given, lines.labels) if isinstance(given, str | PathLike) else as_sheet(given)
    )
    if sheet is None:
        raise TypeError(
            f"{option} must be a DataFrame or a file's path, not {checks.brief(given)}."
        )
    return sheet.aligned(option, lines)
