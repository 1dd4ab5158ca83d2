"""Which block sizes are scanned."""

from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Integers, Shape
from gpu_scan.inputs import checks
from gpu_scan.search import deep, fast, lean

MAX_SIZES = 1_000_000
_LONGEST_NET = 10**8
COARSE_NETS = {lean.NAME: lean, fast.NAME: fast, deep.NAME: fast}
"""Modules with the same functions, which give a net and the effort for each of its sizes."""


class Limits(NamedTuple):
    least: Shape
    most: Shape

    def narrowed(self, net: Integers) -> Integers:
        """An axis with no length between its limits keeps the nearest that is not too long."""
        for axis, (least, most) in enumerate(zip(self.least, self.most, strict=True)):
            net = net[net[:, axis] <= max(most, net[:, axis].min())]
            net = net[net[:, axis] >= min(least, net[:, axis].max())]
        return net


def approximation_net(n: int, k: int | None = None) -> Integers:
    """List the integers from 1 to `n` whose binary form is zero after its first `k` digits.

    Parameters
    ----------
    n : int
        The length of an axis.
    k : int, optional
        The default is floor(log2 log2 n), and at least 1.

    Returns
    -------
    ndarray
        In rising order.

    See Also
    --------
    size_net

    References
    ----------
    Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with Acceleration",
    Definition 3.

    Examples
    --------
    >>> approximation_net(100).tolist()
    [1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96]
    """
    n = checks.whole("n", n, 1, 2**63 - 1)
    if k is None:
        k = max(1, (n.bit_length() - 1).bit_length() - 1)
    k = checks.whole("k", k)
    digits = min(k, n.bit_length())
    if (2 + n.bit_length() - digits) << digits >> 2 > _LONGEST_NET:
        raise ValueError(f"With k={k}, the net for {n:,} lines is too long. Use a smaller k.")
    values, value = [], 1
    while value <= n:
        values.append(value)
        value += 1 << max(0, value.bit_length() - k)
    return np.array(values, dtype=np.int64)


def size_net(
    shape: Shape,
    *,
    k: int | Shape | None = None,
    min_size: int | Shape | None = None,
    max_size: int | Shape | None = None,
) -> Integers:
    """List the block sizes that are scanned in a matrix of this shape.

    Parameters
    ----------
    shape : (int, int)
        Rows and columns.
    k : int or a pair, optional
        As in `approximation_net`, for both axes or for each. A larger `k` gives a finer net.
    min_size, max_size : int or a pair, optional
        `min_size` defaults to 2, or to 1 on an axis of length 1.

    Returns
    -------
    ndarray
        S × 2, of (rows, columns).

    See Also
    --------
    approximation_net, detect

    Examples
    --------
    >>> len(size_net((200, 100)))
    168
    >>> size_net((200, 100), min_size=(100, 50)).tolist()
    [[128, 64], [128, 96], [192, 64], [192, 96]]
    """
    axes = []
    for name, length, digits, low, high in zip(
        ("rows", "columns"),
        checks.shape_of_matrix(shape),
        _for_each_axis("k", k),
        _for_each_axis("min_size", min_size),
        _for_each_axis("max_size", max_size),
        strict=True,
    ):
        net = approximation_net(length, digits)
        low, high = low or min(2, length), high or length
        axes.append(net[(net >= low) & (net <= high)])
        if not len(axes[-1]):
            raise ValueError(
                f"The net for {length} {name} has no size from {low} to {high}. "
                "Widen min_size and max_size, or raise k."
            )
    return _all_pairs(*axes)


def resolve_sizes(sizes: Any, shape: Shape) -> Integers:
    """The `sizes` option as an S × 2 array, in the order given, with repeats dropped."""
    if sizes is None:
        return size_net(shape)
    if isinstance(sizes, str) and sizes == "all":
        return _all_pairs(np.arange(1, shape[0] + 1), np.arange(1, shape[1] + 1))
    if isinstance(sizes, str) and sizes in COARSE_NETS:
        return _all_pairs(*COARSE_NETS[sizes].axes(shape))
    listed = list(sizes) if np.iterable(sizes) and not isinstance(sizes, str) else []
    if not listed:
        raise ValueError(
            "sizes must be None, 'fast', 'deep', 'lean', 'all', a pair (rows, columns) or a list "
            f"of pairs, not {checks.brief(sizes)}."
        )
    if not np.iterable(listed[0]):
        listed = [sizes]
    pairs = (checks.size_within("sizes: the size", size, shape) for size in listed)
    return np.array(list(dict.fromkeys(pairs)), dtype=np.int64)


def _for_each_axis(name: str, value: Any) -> tuple[int | None, int | None]:
    if value is None:
        return None, None
    if np.iterable(value):
        return checks.pair(name, value)
    return checks.whole(name, value), checks.whole(name, value)


def _all_pairs(heights: Integers, widths: Integers) -> Integers:
    if len(heights) * len(widths) > MAX_SIZES:
        raise ValueError(
            f"That makes {len(heights) * len(widths):,} sizes, over the limit of {MAX_SIZES:,}. "
            "Use the default net (sizes=None), or size_net with a smaller k."
        )
    return np.column_stack([np.repeat(heights, len(widths)), np.tile(widths, len(heights))])
