"""What a matrix knows about its rows and columns, besides their labels."""

from typing import Any

from gpu_scan.inputs.frames import is_annotated, is_instance, plain_label
from gpu_scan.inputs.groups import AXES, Axis, other_axis


class _Shared(tuple[Any, ...]):
    """pandas copies `attrs` deeply at every step, which would make a large frame slow to use."""

    def __deepcopy__(self, memo: Any) -> "_Shared":
        return self


def attach(frame: Any, annotations: dict[str, dict[str, list[Any]]]) -> None:
    """As plain data, since pandas compares `attrs`, and writes them to Parquet as JSON."""

    def plain(values: Any) -> _Shared:
        return _Shared(None if value is None else plain_label(value) for value in values)

    for axis, labels in zip(AXES, frame.axes, strict=True):
        frame.attrs[f"{axis[:-1]}_annotations"] = {
            name: plain(values) for name, values in annotations[axis].items()
        }
        if annotations[axis]:
            frame.attrs[f"annotated_{axis}"] = plain(labels)


def attach_genes(frame: Any, axis: Axis) -> None:
    """By their labels, since the frame may be turned later."""
    frame.attrs["genes"] = _Shared(map(plain_label, frame.axes[AXES.index(axis)]))


def genes_of(frame: Any) -> Axis | None:
    """Where a matrix's class or its file's layout says that the variables are."""
    if not is_instance(frame, "pandas", "DataFrame"):
        return "columns" if is_annotated(frame) else None
    stored = frame.attrs.get("genes")
    known = set(map(plain_label, stored)) if isinstance(stored, list | tuple) else set()
    found = [
        axis
        for axis, labels in zip(AXES, frame.axes, strict=True)
        if known and known.issuperset(map(plain_label, labels))
    ]
    return found[0] if len(found) == 1 else None


def reading_caveats(X: Any) -> list[str]:
    """The reader's warnings about lines that are still in the frame."""
    if not is_instance(X, "pandas", "DataFrame") or not X.attrs.get("doubted_lines"):
        return []
    labels = {str(part) for axis in X.axes for label in axis for part in _levels(label)}
    doubted = X.attrs["doubted_lines"].items()
    return list(dict.fromkeys(caveat for name, caveat in doubted if name in labels))


def _levels(label: Any) -> tuple[Any, ...]:
    return label if isinstance(label, tuple) else (label,)


def annotations_of(X: Any, axis: Axis) -> dict[Any, Any]:
    """For each name, a value for every line."""
    place = AXES.index(axis)
    if is_annotated(X):
        return dict(getattr(X, ("obs", "var")[place], {}).items())
    if is_instance(X, "xarray", "DataArray"):
        return {name: c.values for name, c in X.coords.items() if c.dims == (X.dims[place],)}
    if not is_instance(X, "pandas", "DataFrame"):
        return {}
    index = X.axes[place]
    levels = {n: index.get_level_values(i) for i, n in enumerate(index.names) if n is not None}
    # The frame may have been turned, cut or reordered since it was read.
    return _attached(X, other_axis(axis), index) | _attached(X, axis, index) | levels


def _attached(frame: Any, axis: Axis, index: Any) -> dict[str, Any]:
    stored, labels = list(frame.attrs.get(f"annotated_{axis}", ())), list(map(plain_label, index))
    annotations = frame.attrs.get(f"{axis[:-1]}_annotations", {})
    if labels == stored:
        return dict(annotations)
    place_of = {label: place for place, label in enumerate(stored)}
    if len(place_of) < len(stored) or not place_of.keys() >= set(labels):
        return {}
    return {
        name: [values[place_of[label]] for label in labels] for name, values in annotations.items()
    }
