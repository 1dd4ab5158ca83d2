"""How hard each size is searched, and which sizes start from which."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import Array, Shape
from gpu_scan.inputs import checks
from gpu_scan.search.net import resolve_sizes

SEARCH_VERSION = 1
"""Raise this with any change to what a seed gives: stored tallies must never be mixed."""

AUTO_ROUNDS = 3
PATIENCE = 2
"""Steps in which a climb from a neighbour must beat the size's best block, or be dropped."""

DIRECTIONS = ((-1, 0), (1, 0), (0, -1), (0, 1))
"""Direction d changes the size along axis d // 2, and its climbs choose that axis first."""

_NEAR_RATIO = 2
_SELF_SUFFICIENT_SIZES = 64
_MIN_LONE_RESTARTS = 64


@dataclass(frozen=True, eq=False)
class Plan:
    shape: Shape
    sizes: Array
    """S × 2."""
    restarts: Array
    """S random starts."""
    rounds: int
    neighbours: Array
    """S × 4 indices into `sizes`, one for each direction; -1 where there is none."""
    colours: Array
    """S zeros and ones. Neighbours always differ in colour."""
    options: dict[str, Any]
    """The `sizes`, `restarts` and `rounds` that make this plan, as plain data."""

    @property
    def first_axis(self) -> int:
        """The axis chosen first after a random start, which is drawn on the shorter one."""
        return int(self.shape[1] > self.shape[0])


def make_plan(shape: Shape, sizes: Any, restarts: Any, rounds: Any) -> Plan:
    by_name = sizes is None or isinstance(sizes, str)
    name, sizes = sizes, resolve_sizes(sizes, shape)
    if 2 * len(sizes) * sum(shape) > checks.machine_memory():
        raise ValueError(
            f"The blocks of {len(sizes):,} sizes do not fit in memory. Use fewer sizes, "
            "such as the default net (sizes=None)."
        )
    neighbours, colours = _chessboard(sizes)
    if isinstance(rounds, str) and rounds == "auto":
        rounds = AUTO_ROUNDS
    rounds = checks.whole("rounds", rounds, 0, 10_000, words="'auto' or ")
    if isinstance(restarts, str) and restarts == "m+n":
        counts = sizes.sum(axis=1)
    elif isinstance(restarts, str) and restarts == "auto":
        company = _connected_sizes(neighbours) if rounds else np.ones(len(sizes), np.int64)
        counts = _auto_restarts(shape, sizes, company)
    else:
        restarts = checks.whole("restarts", restarts, 1, 10**9, words="'auto', 'm+n' or ")
        counts = np.full(len(sizes), restarts)
    options = {"sizes": name if by_name else sizes.tolist(), "restarts": restarts, "rounds": rounds}
    return Plan(shape, sizes, counts.astype(np.int64), rounds, neighbours, colours, options)


def _chessboard(sizes: Array) -> tuple[Array, Array]:
    places = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in sizes.T])
    index_at = {(i, j): index for index, (i, j) in enumerate(places.tolist())}
    neighbours = np.array(
        [[index_at.get((i + di, j + dj), -1) for di, dj in DIRECTIONS] for i, j in places.tolist()]
    )
    ratios = sizes[neighbours] / sizes[:, None, :]
    far = (np.maximum(ratios, 1 / ratios) > _NEAR_RATIO).any(axis=2)
    return np.where(far, -1, neighbours), places.sum(axis=1) % 2


def _connected_sizes(neighbours: Array) -> Array:
    """For each size, how many sizes can pass blocks to it, itself included."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    target, direction = np.nonzero(neighbours >= 0)
    ends = target.astype(np.int32), neighbours[target, direction].astype(np.int32)
    graph = coo_array((np.ones(len(target)), ends), shape=(len(neighbours),) * 2)
    component = connected_components(graph, directed=False)[1]
    return np.bincount(component)[component]


def _auto_restarts(shape: Shape, sizes: Array, company: Array) -> Array:
    """A lone size gets twice the authors' restarts, and a small group shares that many."""
    alone = np.maximum(2 * sizes.sum(axis=1), _MIN_LONE_RESTARTS)
    one_climb_is_exact = (sizes == shape).any(axis=1)
    return np.where(
        one_climb_is_exact | (company >= _SELF_SUFFICIENT_SIZES), 1, -(-alone // company)
    )
