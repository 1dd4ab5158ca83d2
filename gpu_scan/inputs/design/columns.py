"""The columns of a table that describe its rows, and so are not scanned."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import is_instance, plain_label
from gpu_scan.inputs.design.controls import annotation_in, is_mask
from gpu_scan.inputs.design.covariates import name_and_reading
from gpu_scan.inputs.design.strata import names_in
from gpu_scan.inputs.labels.sheets import Sheet
from gpu_scan.inputs.labels.vectors import Vector, as_vector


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
    X: Any,
    strata: str | Vector | None,
    controls: str | Vector | None,
    dropped: list[str] | None,
    others: Sequence[str] = (),
) -> SplitTable:
    """Take out `dropped` columns and `others`, and those that the strata or controls name.

    A column that was itself passed as the strata or the mask goes too. A bare list of strata is
    looked for by its values only if `dropped` is None, as it is in the options of older results.
    """
    if not is_instance(X, "pandas", "DataFrame"):
        return SplitTable(X)
    of_strata = names_in(strata, len(X), list(X.columns))
    names = [*of_strata, annotation_in(controls), *(dropped or ()), *others]
    if isinstance(strata, Vector) and (dropped is None or strata.index):
        names.append(copy_of(strata, X))
    if isinstance(controls, Vector) and is_mask(controls.values, len(X)):
        names.append(controls.name)
    columns = list(X.columns)
    found = {n: X[n] for n in names if isinstance(n, str) and columns.count(n) == 1}
    return SplitTable(X.drop(columns=list(found)) if found else X, found)


def own_columns(X: Any, *given: Any) -> list[str]:
    """Name the columns of a table that were given as the subjects or the covariates."""
    if not is_instance(X, "pandas", "DataFrame"):
        return []
    names: list[Any] = []
    for one in given:
        if isinstance(one, Sheet):
            names += [
                copy_of(replace(column, index=one.index), X, named=True) for column in one.columns
            ]
        elif isinstance(one, Vector):
            names += [*names_in(one, len(X), list(X.columns)), copy_of(one, X, named=True)]
        elif isinstance(one, list):
            names += own_columns(X, *one)
        elif one is not None:
            names.append(one if one in X.columns else name_and_reading(one)[0])
    return [name for name in names if name is not None and name in X.columns]


def copy_of(strata: Vector, X: Any, *, named: bool = False) -> str | None:
    """Name the column of a table that holds these very values and, if `named`, has their name."""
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
        and (not named or name == strata.name)
        and [plain_label(first)] == plain[:1]
        and list(map(plain_label, X.iloc[:, place])) == plain
    )
    return next(copies, None)
