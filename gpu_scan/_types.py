"""The types of the public functions' arguments."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray
from typing_extensions import Unpack

if TYPE_CHECKING:
    from distributed import Client
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from pandas import DataFrame
else:
    # Those libraries are slow to import, or optional. At run time their names are enough.
    Axes, Client, DataFrame, Figure = (
        type(name, (), {}) for name in ("Axes", "Client", "DataFrame", "Figure")
    )

__all__ = ["Axes", "Client", "DataFrame", "Figure", "Unpack"]

T = TypeVar("T")


class Shaped(Protocol):
    """An array, a table, a sparse matrix or an AnnData, of any library."""

    @property
    def shape(self) -> Sequence[int | None]: ...


MatrixLike: TypeAlias = Shaped | Sequence[Iterable[float | None]]
Sizes: TypeAlias = (
    Literal["fast", "deep", "lean", "all"] | Iterable[int] | Iterable[Iterable[int]] | None
)
Seed: TypeAlias = (
    int | np.integer | np.random.Generator | np.random.SeedSequence | np.random.BitGenerator | None
)
LineLabels: TypeAlias = str | Iterable[Hashable] | Mapping[Hashable, Hashable] | None
"""A label for each line, in order or by the line's own label; or the name of an annotation."""
Covariates: TypeAlias = str | Iterable[Any] | Mapping[Hashable, Any] | None
"""Names of annotations, a table or dict of columns, or one value for each sample."""
ControlLines: TypeAlias = str | Iterable[Hashable] | None
"""A mask, the labels, or "annotation=category"."""
LineFacts: TypeAlias = DataFrame | str | PathLike[str] | Iterable[Hashable] | None
"""A table of annotations, its file, or one annotation."""
BackendName = Literal["auto", "cupy", "numba", "numpy"]
DeviceOrHostArray: TypeAlias = NDArray[Any]
"""Or a CuPy array, which has the same interface and no types of its own."""
Devices: TypeAlias = Literal["all"] | int | Iterable[int] | None
OneOrMore: TypeAlias = T | Iterable[T]
