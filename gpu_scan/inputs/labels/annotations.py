"""What a matrix knows about its rows and columns, besides their labels."""

from typing import Any

from gpu_scan.inputs.arrays.libraries import in_memory, is_annotated, is_instance, plain_label
from gpu_scan.inputs.labels.alignment import AxisLabels, Ids, align, is_default
from gpu_scan.inputs.partition import AXES, Axis, other_axis


class SharedValues(tuple[Any, ...]):
    """pandas copies `attrs` deeply at every step, which would make a large frame slow to use."""

    def __deepcopy__(self, memo: Any) -> "SharedValues":
        return self


def attach(frame: Any, annotations: dict[str, dict[str, list[Any]]]) -> None:
    """As plain data, since pandas compares `attrs`, and writes them to Parquet as JSON."""

    def plain(values: Any) -> SharedValues:
        return SharedValues(None if value is None else plain_label(value) for value in values)

    for axis, labels in zip(AXES, frame.axes, strict=True):
        of_axis = {name: plain(values) for name, values in annotations[axis].items()}
        frame.attrs[f"{axis[:-1]}_annotations"] = of_axis
        if annotations[axis]:
            frame.attrs[f"annotated_{axis}"] = plain(labels)


def attach_genes(frame: Any, axis: Axis) -> None:
    """By their labels, since the frame may be transposed later."""
    frame.attrs["genes"] = SharedValues(map(plain_label, frame.axes[AXES.index(axis)]))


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
        return dict(in_memory(getattr(X, ("obs", "var")[place], {})).items())
    if is_instance(X, "xarray", "DataArray"):
        return {name: c.values for name, c in X.coords.items() if c.dims == (X.dims[place],)}
    if not is_instance(X, "pandas", "DataFrame"):
        return {}
    index = X.axes[place]
    levels = {n: index.get_level_values(i) for i, n in enumerate(index.names) if n is not None}
    return _attached(X, other_axis(axis), axis) | _attached(X, axis, axis) | levels


def _attached(frame: Any, read_as: Axis, axis: Axis) -> dict[str, Any]:
    """Find the lines that were read as `read_as`, in a frame since transposed, cut or reordered."""
    annotations = frame.attrs.get(f"{read_as[:-1]}_annotations", {})
    stored = list(frame.attrs.get(f"annotated_{read_as}", ()))
    if not annotations:
        return {}
    labels, across = (frame.axes[AXES.index(a)].tolist() for a in (axis, other_axis(axis)))
    # Default labels fit either axis, if it is short enough.
    elsewhere = len(across) == len(stored) or axis != read_as
    if is_default(stored) and len(labels) != len(stored) and elsewhere:
        return {}
    places = align("X.attrs", "dict", [Ids(stored)], AxisLabels(axis, labels), whole=False).places
    if any(len(found) != 1 for found in places):
        return {}
    return {name: [values[found[0]] for found in places] for name, values in annotations.items()}
