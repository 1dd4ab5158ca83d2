"""Group a kernel's arguments into the structs that it declares."""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def typed(value: Any) -> Any:
    """CuPy would pass a Python int as 64 bits, and the kernels take 32."""
    return np.int32(value) if type(value) is int else value


def struct(*members: Any) -> NDArray[Any]:
    """CuPy passes a host array of one element by value. A device array becomes its address."""
    values = [
        m if isinstance(m, np.generic) else np.uint64(m.data.ptr) for m in map(typed, members)
    ]
    layout = np.dtype([("", value.dtype) for value in values], align=True)
    return np.array([tuple(values)], layout)
