"""A scheme is a way to split a matrix's cells into groups."""

from gpu_scan._common import Array, Shape

SCHEMES = ("all", "rows", "columns")


def as_groups(matrix: Array, scheme: str) -> Array:
    """The matrix with one group in each row."""
    if scheme == "all":
        return matrix.reshape(1, -1)
    return matrix if scheme == "rows" else matrix.T


def from_groups(groups: Array, scheme: str, shape: Shape) -> Array:
    return groups.T if scheme == "columns" else groups.reshape(shape)
