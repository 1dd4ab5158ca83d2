"""The columns of a table that describe its rows, and so are not scanned."""

from dataclasses import dataclass, field
from typing import Any

from gpu_scan.inputs import checks
from gpu_scan.inputs.controls import annotation_in, is_mask
from gpu_scan.inputs.frames import is_instance, plain_label
from gpu_scan.inputs.strata import names_in
from gpu_scan.inputs.vectors import Vector, as_vector


@dataclass(frozen=True, eq=False)
class SplitTable:
    data: Any
    set_aside: dict[str, Any] = field(default_factory=dict)
    """Each column that was taken out, by name."""


def checked_names(drop_columns: Any) -> list[str] | None:
    if drop_columns is None:
        return None
    vector = Vector([drop_columns]) if isinstance(drop_columns, str) else as_vector(drop_columns)
    if vector is None or not all(isinstance(name, str) for name in vector.values):
        raise ValueError(f"drop_columns must be names, not {checks.brief(drop_columns)}.")
    return list(map(str, vector.values))


def split_table(
    X: Any, strata: str | Vector | None, controls: str | Vector | None, dropped: list[str] | None
) -> SplitTable:
    """Take out the columns that are `dropped`, or that the rows' strata or controls name.

    A column that was itself passed as the strata or the mask goes too. A bare list of strata is
    looked for by its values only if `dropped` is None, as it is in the options of older results.
    """
    if not is_instance(X, "pandas", "DataFrame"):
        return SplitTable(X)
    names = [*names_in(strata, len(X), list(X.columns)), annotation_in(controls), *(dropped or ())]
    if isinstance(strata, Vector) and (dropped is None or strata.index):
        names.append(copy_of(strata, X))
    if isinstance(controls, Vector) and is_mask(controls.values, len(X)):
        names.append(controls.name)
    columns = list(X.columns)
    found = {n: X[n] for n in names if isinstance(n, str) and columns.count(n) == 1}
    return SplitTable(X.drop(columns=list(found)) if found else X, found)


def copy_of(strata: Vector, X: Any) -> str | None:
    """Name the column of a table that holds these very strata, if there is one."""
    if not is_instance(X, "pandas", "DataFrame") or X.shape[1] < 2 or not len(X):
        return None
    plain = list(map(plain_label, strata.values))
    if isinstance(strata.name, str) and list(X.columns).count(strata.name) == 1 and strata.index:
        # A Series may be in another order, or longer.
        entries = set(zip(map(plain_label, strata.index.values), plain, strict=True))
        if entries >= {(plain_label(k), plain_label(v)) for k, v in X[strata.name].items()}:
            return strata.name
    copies = (
        name
        for place, (name, first) in enumerate(X.iloc[:1].astype(object).iloc[0].items())
        if isinstance(name, str)
        and [plain_label(first)] == plain[:1]
        and list(map(plain_label, X.iloc[:, place])) == plain
    )
    return next(copies, None)
