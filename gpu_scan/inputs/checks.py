"""Checks on single arguments. Each error names the argument and what it may be."""

import difflib
import functools
import math
import numbers
import reprlib
import secrets
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec

import numpy as np

from gpu_scan._common import Shape, T, warn
from gpu_scan._console import a_shape
from gpu_scan.inputs.machine import exceeds_memory, spare_memory

P = ParamSpec("P")

_LONGEST_SHOWN = 6
_REPR = reprlib.Repr()
_REPR.maxlevel, _REPR.maxlist, _REPR.maxstring, _REPR.maxother = 2, 4, 60, 60

_KEEP_FEWER = "Keep fewer rows or columns, such as the most variable ones."

MAX_CELLS = 2**30
_MARGIN = 1.4
"""A limit that we state must hold with X itself, and on the costliest path."""
_SURELY_FITS = 2**18
"""Cells. Reading the limits takes milliseconds, which so small a matrix is spared."""
BYTES_PER_CELL = {"plain": 40, "prepared": 56, "heavy": 80}
"""At the peak: of one test of the values as they are; of most others; and of several tests, or
one that may outline its block by likelihood."""


def brief(value: Any) -> str:
    """For a message: its repr, unless that would run to many lines."""
    if len(shape := getattr(value, "shape", ())) > 1 or math.prod(shape) > _LONGEST_SHOWN:
        return f"a {type(value).__name__} of shape {shape}"
    return _REPR.repr(value)


_OWNERS = {"subsample": "biclusters", "max_variables": "biclusters", "time": "episodes"}


def takes_rng(function: Callable[P, T]) -> Callable[P, T]:
    """Tell those who come from other libraries what the seed is called here.

    An option that only one function has is named too.
    """

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords.keys() & {"seed", "random_state", "random_seed"}:
            raise TypeError(
                f"{function.__name__}() has no {name}=. Use rng=, which takes an int or a "
                "numpy.random.Generator."
            )
        for name in sorted(_OWNERS.keys() & keywords.keys()):
            if function.__name__ != _OWNERS[name]:
                raise TypeError(
                    f"{function.__name__}() has no {name}=. Only {_OWNERS[name]} takes that, and "
                    "only it can repeat a result whose options hold it."
                )
        return function(*arguments, **keywords)

    return checked


def choice(name: str, value: Any, allowed: Sequence[T]) -> T:
    if (value is None or isinstance(value, str)) and value in allowed:
        return allowed[allowed.index(value)]
    words = [option for option in allowed if isinstance(option, str)]
    close = difflib.get_close_matches(str(value).lower(), words, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, allowed))}, not {brief(value)}.{hint}"
    )


def as_list(value: Any) -> list[Any]:
    """Take an argument that may be one value, several, or None."""
    if np.iterable(value) and not isinstance(value, str):
        return list(value)
    return [] if value is None else [value]


def _is_finite_number(value: Any) -> bool:
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        return False
    return isinstance(value, numbers.Integral) or math.isfinite(value)


def whole(name: str, value: Any, low: int = 1, high: int | None = None, *, words: str = "") -> int:
    """A whole number in range. A whole float such as 1e5 counts."""
    is_whole = _is_finite_number(value) and value == int(value)
    if is_whole and value >= low and (high is None or value <= high):
        return int(value)
    span = f"of at least {low}" if high is None else f"from {low} to {high:,}"
    raise ValueError(f"{name} must be {words}a whole number {span}, not {brief(value)}.")


def real(name: str, value: Any, above: float = -math.inf, below: float = math.inf) -> float:
    if _is_finite_number(value) and above < value < below:
        return float(value)
    limits = [f" above {above:g}"] * (above > -math.inf)
    limits += [f" below {below:g}"] * (below < math.inf)
    raise ValueError(f"{name} must be a finite number{' and'.join(limits)}, not {brief(value)}.")


def shape_of_matrix(value: Any) -> Shape:
    """The argument `shape`, where users may have passed the matrix itself."""
    nested = isinstance(value, list) and value and np.iterable(value[0])
    if nested or len(getattr(value, "shape", ())) == 2:
        raise ValueError(
            "shape must be a pair (rows, columns), not the matrix itself. Pass X.shape."
        )
    return pair("shape", value)


def pair(name: str, value: Any) -> Shape:
    try:
        rows, columns = value
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a pair (rows, columns), not {brief(value)}.") from None
    return whole(f"The rows of {name}", rows), whole(f"The columns of {name}", columns)


def size_within(name: str, value: Any, shape: Shape) -> Shape:
    m, n = pair(name, value)
    if m > shape[0] or n > shape[1]:
        raise ValueError(
            f"{name} ({m}, {n}) does not fit in {a_shape(*shape)} matrix. "
            "Give it as (rows, columns), each at most the matrix's own."
        )
    return m, n


def seed_from(rng: Any) -> int:
    """The integer that repeats a run. Fresh seeds have 53 bits, so JSON readers keep them."""
    if rng is None:
        return secrets.randbits(53)
    if isinstance(rng, np.random.Generator | np.random.SeedSequence | np.random.BitGenerator):
        return int(np.random.default_rng(rng).integers(2**53))
    return whole("rng", rng, 0, words="None, a numpy.random.Generator or ")


class MatrixTooLarge(ValueError):
    """It keeps the shape, so that a caller who knows the matrix's use can state that limit."""

    shape: Sequence[int]


def fits_in_memory(shape: Sequence[int], use: str = "plain", cure: str = "") -> None:
    """Refuse a shape that cannot fit, before anything of that size is allocated."""
    cells = math.prod(map(int, shape))
    if cells > MAX_CELLS or exceeds_memory(cells * BYTES_PER_CELL[use]):
        error = MatrixTooLarge(too_large(shape, use, cure))
        error.shape = shape
        raise error


def check_memory(shape: Shape, use: str) -> None:
    """Refuse as `fits_in_memory` does, and warn of a shape that leaves too little to spare."""
    fits_in_memory(shape, use)
    if math.prod(shape) > _SURELY_FITS and math.prod(shape) > _most_cells(use):
        warn(too_large(shape, use, verb="may be"))


def _most_cells(use: str) -> int:
    return int(min(MAX_CELLS, spare_memory() / (_MARGIN * BYTES_PER_CELL[use])))


def too_large(shape: Sequence[int], use: str, cure: str = "", verb: str = "is") -> str:
    needed = math.prod(map(int, shape)) * BYTES_PER_CELL[use]
    return (
        f"{a_shape(*shape, grouped=True).capitalize()} matrix {verb} too large: this call holds it "
        f"dense, in about {needed / 1e9:,.1f} GB of memory, and the limit on this machine is "
        f"{_most_cells(use):,} cells. "
        + (cure or _KEEP_FEWER + " One test with the default null takes less." * (use != "plain"))
    )
