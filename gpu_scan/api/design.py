"""Sort out X and the arguments that describe its lines: sample sheets, strata and controls."""

from collections.abc import Mapping
from dataclasses import dataclass
from os import PathLike
from typing import Any

from gpu_scan._common import voiced
from gpu_scan.files.sample_sheets import read_sheet
from gpu_scan.inputs import checks
from gpu_scan.inputs.annotations import annotations_of, reading_caveats
from gpu_scan.inputs.carried import Annotations, carried_by, categories_in, comparable
from gpu_scan.inputs.controls import annotation_in, controls_for, is_mask
from gpu_scan.inputs.frames import has_labels, is_instance
from gpu_scan.inputs.groups import AXES, Axis
from gpu_scan.inputs.matrix import Matrix, as_matrix
from gpu_scan.inputs.options import CONTROLS, STRATA
from gpu_scan.inputs.sheets import aligned, near_twins
from gpu_scan.inputs.strata import misalignment, strata_for, without_column, without_strata_column


@dataclass(frozen=True, eq=False)
class StudyDesign:
    matrix: Matrix
    options: dict[str, Any]
    """The strata and the controls, as `Options` holds them."""
    caveats: list[str]
    """They have been voiced."""
    keywords: dict[str, Any]
    """Arguments that a repeat needs as they were given."""
    annotations: Annotations


def design_of(given: Mapping[str, Any], nan_policy: str, *, annotated: bool) -> StudyDesign:
    """Only if the result is to be `annotated` are the annotations kept."""
    X, row_strata = without_strata_column(given["X"], given["row_strata"])
    X, own_columns = without_column(X, annotation_in(given["control_rows"]))
    matrix, caveats = as_matrix(X, nan_policy), reading_caveats(X)
    options: dict[str, Any] = {}
    kept: dict[str, Any] = {}
    for axis, strata in zip(AXES, (row_strata, given["column_strata"]), strict=True):
        strata_name, controls_name = f"{axis[:-1]}_strata", f"control_{axis}"
        controls, labelled = given[controls_name], has_labels(given["X"], axis)
        known = _sheet(sheet := given[f"{axis[:-1]}_annotations"], axis, matrix, labelled)
        if annotated:
            carried = carried_by(X, axis, matrix.labels_on(axis))
            kept[axis] = comparable(carried | known, categories_in(sheet))
        if isinstance(strata, str) or isinstance(controls, str):
            known = annotations_of(X, axis) | (own_columns if axis == "rows" else {}) | known
        options[strata_name] = strata_for(axis, strata, known, matrix)
        options[controls_name], doubts = controls_for(axis, controls, known, matrix.labels_on(axis))
        doubts += near_twins(strata_name, options[strata_name] or ())
        if matrix.is_numbered(axis):
            doubts += misalignment(strata_name, axis, strata, options[strata_name], labelled)
            if is_instance(controls, "pandas", "Series") and is_mask(controls, len(controls)):
                doubts += misalignment(
                    controls_name, axis, controls, options[controls_name], labelled
                )
        caveats += voiced(doubts)
    # A mask would not say which column of X to set aside.
    keywords = {"control_rows": given["control_rows"]} if own_columns else {}
    return StudyDesign(
        matrix, options, caveats, keywords, Annotations(**kept, in_design=_named(given))
    )


def _named(given: Mapping[str, Any]) -> tuple[str, ...]:
    """The annotations that gave the strata and the controls, as far as their names are known."""
    names = [
        given[n] if isinstance(given[n], str) else getattr(given[n], "name", None) for n in STRATA
    ]
    names += [annotation_in(given[n]) or getattr(given[n], "name", None) for n in CONTROLS]
    return tuple(str(name) for name in names if name is not None)


def _sheet(sheet: Any, axis: Axis, matrix: Matrix, labelled: bool) -> dict[Any, Any]:
    option, labels = f"{axis[:-1]}_annotations", matrix.labels_on(axis)
    if sheet is None:
        return {}
    if isinstance(sheet, str | PathLike):
        sheet = read_sheet(sheet, labels)
    if not is_instance(sheet, "pandas", "DataFrame"):
        raise TypeError(
            f"{option} must be a pandas DataFrame or a file's path, not {checks.brief(sheet)}."
        )
    return aligned(option, sheet, axis, labels, labelled=labelled)
