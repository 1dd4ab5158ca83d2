"""Checks on single arguments. Each error names the argument and what it may be."""

import difflib
import functools
import math
import numbers
import reprlib
import secrets
from collections.abc import Callable, Sequence
from typing import Any, ParamSpec, TypeVar

import numpy as np

from gpu_scan._common import Shape
from gpu_scan.inputs.machine import exceeds_memory, machine_memory

P = ParamSpec("P")
T = TypeVar("T")

_LONGEST_SHOWN = 6
_REPR = reprlib.Repr()
_REPR.maxlevel, _REPR.maxlist, _REPR.maxstring, _REPR.maxother = 2, 4, 60, 60

_KEEP_FEWER = "Keep fewer rows or columns, such as the most variable ones."

MAX_CELLS = 2**30
BYTES_PER_CELL = {"plain": 40, "prepared": 56, "heavy": 80}
"""At the peak: of one test of the values as they are; of most others; and of several tests, or
one that may outline its block by likelihood."""


def brief(value: Any) -> str:
    """For a message: its repr, unless that would run to many lines."""
    if len(shape := getattr(value, "shape", ())) > 1 or math.prod(shape) > _LONGEST_SHOWN:
        return f"a {type(value).__name__} of shape {shape}"
    return _REPR.repr(value)


def takes_rng(function: Callable[P, T]) -> Callable[P, T]:
    """Tell those who come from other libraries what the seed is called here."""

    @functools.wraps(function)
    def checked(*arguments: P.args, **keywords: P.kwargs) -> T:
        for name in keywords.keys() & {"seed", "random_state", "random_seed"}:
            raise TypeError(
                f"{function.__name__}() has no {name}=. Use rng=, which takes an int or a "
                "numpy.random.Generator."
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
    limits = [f" above {above:g}"] * (above > -math.inf) + [f" below {below:g}"] * (
        below < math.inf
    )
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
            f"{name} ({m}, {n}) does not fit in a {shape[0]} × {shape[1]} matrix. "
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


def fits_in_memory(shape: Sequence[int], use: str = "plain", cure: str = "") -> None:
    """Refuse a shape before anything of that size is allocated."""
    cells, each = math.prod(map(int, shape)), BYTES_PER_CELL[use]
    if cells > MAX_CELLS or exceeds_memory(cells * each):
        limit = int(min(MAX_CELLS, machine_memory() / each))
        raise ValueError(
            f"A {' × '.join(f'{length:,}' for length in shape)} matrix is too large: the test "
            f"holds it dense, in about {cells * each / 1e9:,.0f} GB of memory, and "
            f"the limit on this machine is {limit:,} cells. "
            + (
                cure
                or _KEEP_FEWER + " One test with the default null takes less." * (use != "plain")
            )
        )
