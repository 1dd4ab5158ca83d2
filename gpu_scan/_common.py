"""Names that every stage shares."""

import os
import sys
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Integers: TypeAlias = NDArray[np.int64]
Mask: TypeAlias = NDArray[np.bool_]
Cells: TypeAlias = NDArray[np.int16]
Arrays: TypeAlias = dict[str, NDArray[Any]]

Array: TypeAlias = Any
"""For code that runs on NumPy and on CuPy. CuPy ships no types, so the two cannot be named."""

ToHost: TypeAlias = Callable[[Array], NDArray[Any]]
Shape: TypeAlias = tuple[int, int]
FilePath: TypeAlias = str | os.PathLike[str]

CELLS_IN_A_PIECE = 2**18
_MOST_THREADS = 8
"""Passes over a matrix are bound by memory, and each thread holds copies of its piece."""
_THREADS = ContextVar("threads", default=1)

T = TypeVar("T")


class ScanWarning(UserWarning):
    """The call went on, but its answer or its speed may not be what you expect.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", ScanWarning)
    """


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause lies."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScanWarning, stacklevel=level)


def warned(caveats: list[str]) -> list[str]:
    """Give each caveat as a warning, and return them all for the result to keep."""
    for caveat in caveats:
        warn(caveat)
    return caveats


@contextmanager
def needing_extra(purpose: str, package: str, extra: str) -> Iterator[None]:
    """Turn a failed import into advice on what to install."""
    try:
        yield
    except ImportError:
        raise ImportError(
            f"{purpose} needs {package}, which is not installed, or cannot be imported. "
            f'In your clone of gpu_scan, run: pip install ".[{extra}]"'
        ) from None


def pieces(shape: Shape) -> Iterator[slice]:
    """Runs of rows, so that work on a large matrix needs no second one."""
    step = max(2, CELLS_IN_A_PIECE // max(1, shape[1]))
    return (slice(first, first + step) for first in range(0, shape[0], step))


@contextmanager
def using_threads(count: int) -> Iterator[None]:
    """Let `in_pieces` use this many threads, in the calling thread alone."""
    token = _THREADS.set(count)
    try:
        yield
    finally:
        _THREADS.reset(token)


def in_pieces(function: Callable[[slice], T], shape: Shape) -> list[T]:
    """Apply a function to each run of rows. The runs are the same with any number of threads."""
    runs = list(pieces(shape))
    if min(len(runs), threads := min(_THREADS.get(), _MOST_THREADS)) < 2:
        return list(map(function, runs))
    pool = ThreadPoolExecutor(threads, thread_name_prefix="gpu_scan")
    try:
        return list(pool.map(function, runs))
    finally:
        pool.shutdown(cancel_futures=True)


def times_two_to(values: Array, exponent: Any, out: Array = None) -> Array:
    """Give exactly what `np.ldexp` does, by a product where that is safe, which is quicker."""
    if np.abs(exponent).max(initial=0) < 1000:
        return np.multiply(values, np.ldexp(1.0, exponent), out=out)
    return np.ldexp(values, exponent, out=out)
