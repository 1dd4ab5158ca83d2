"""How hard each size is searched, and which sizes start from which."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpu_scan._common import Integers, Mask, Shape
from gpu_scan.inputs import checks
from gpu_scan.inputs.machine import exceeds_memory
from gpu_scan.search import deep, fast, lean
from gpu_scan.search.net import COARSE_NETS, Limits, resolve_sizes
from gpu_scan.search.whole_group import EXACT_STEPS, WholeGroup

DIRECTIONS = ((-1, 0), (1, 0), (0, -1), (0, 1))
"""Direction d changes the size along axis d // 2, and its climbs choose that axis first."""
NO_LIMIT = 2**31 - 1


@dataclass(frozen=True, kw_only=True)
class Search:
    """The constants that decide what a seed gives. Tallies of two searches are never mixed."""

    version: int
    pilot: int
    """Matrix 0 is the observed one, this many are the pilot, and the permutations follow."""
    short_pilot: int
    """That of a later test that can borrow from an earlier one's."""
    patience: int
    """Steps in which a climb from a neighbour must beat the size's best block, or be dropped."""
    auto_rounds: int
    near_ratio: int
    """Sizes further apart than this are not neighbours."""
    self_sufficient_sizes: int
    """A connected group of this many sizes needs one random start for each."""
    least_lone_restarts: int


SEARCHES = {
    1: Search(
        version=1,
        pilot=128,
        short_pilot=32,
        patience=2,
        auto_rounds=3,
        near_ratio=2,
        self_sufficient_sizes=64,
        least_lone_restarts=64,
    )
}
"""Never change or remove an entry: a stored file goes on with the search that began it."""

MAX_RESAMPLES = 2**32 - 1 - max(search.pilot for search in SEARCHES.values())


def newest_search() -> Search:
    return SEARCHES[max(SEARCHES)]


@dataclass(frozen=True, eq=False)
class Plan:
    search: Search
    shape: Shape
    sizes: Integers
    """S × 2."""
    restarts: Integers
    """S random starts."""
    rounds: int
    rounds_of_size: Integers
    """S counts. A size climbs from its neighbours only in that many of the first rounds."""
    most_steps: Integers
    """S counts. A climb ends once it has taken that many steps."""
    neighbours: Integers
    """S × 4 indices into `sizes`, one for each direction; -1 where there is none."""
    colours: Integers
    """S zeros and ones. Neighbours always differ in colour."""
    options: dict[str, Any]
    """The `sizes`, `restarts` and `rounds` that make this plan, as plain data."""
    is_coarse: bool = False
    """Whether it has the effort of the lean net, or of the fast one."""
    passing: deep.Passing | None = None

    @property
    def is_lean(self) -> bool:
        """The lean net's sizes, given as a list, get the ordinary search."""
        return bool(self.options["sizes"] == lean.NAME)

    @property
    def is_fast(self) -> bool:
        """Whether it is the fast search, or the deep one that is built on it."""
        return self.options["sizes"] in (fast.NAME, deep.NAME)

    def harder(self) -> "Plan | None":
        """Give the deep search with several times the effort, for a matrix that needs no null."""
        passing = self.passing and deep.passing(self.sizes, self.shape, effort=3)
        return passing and replace(self, restarts=8 * self.restarts, passing=passing)

    @property
    def shortcuts(self) -> list[str]:
        """Name a quicker search, if there is one."""
        gain = "about twice as fast, or more" if self.is_coarse else "several times faster"
        is_slower = self.options["sizes"] in (None, "all", lean.NAME)
        return [f"sizes='fast' (--sizes fast) is {gain}"] * is_slower

    @property
    def pilot(self) -> int:
        """How many of the search's pilot matrices are used."""
        return min(fast.PILOT, self.search.pilot) if self.is_fast else self.search.pilot

    @property
    def first_axis(self) -> int:
        """The axis chosen first after a random start, which is drawn on the shorter one."""
        return int(self.shape[1] > self.shape[0])


def make_plan(
    shape: Shape,
    sizes: Any = None,
    restarts: Any = "auto",
    rounds: Any = "auto",
    search: Search | None = None,
    limits: Limits | None = None,
    whole: WholeGroup | None = None,
    least_restarts: int = 1,
) -> Plan:
    """Plan the search. `limits` narrow a named net, and `whole` adds the group of cases."""
    search = search or newest_search()
    by_name = sizes is None or isinstance(sizes, str)
    name, sizes = sizes, resolve_sizes(sizes, shape)
    if by_name and limits:
        sizes = limits.narrowed(sizes)
    coarse = COARSE_NETS.get(name) if by_name else None
    needs_no_climb: Mask | bool = False
    if isinstance(rounds, str) and rounds == "auto":
        rounds = coarse.rounds(shape) if coarse else search.auto_rounds
    if whole:
        sizes = whole.net(name, shape)
        if whole.fewest_cases:
            coarse, needs_no_climb = coarse or lean, whole.marks(sizes, shape)
    if exceeds_memory(2 * len(sizes) * sum(shape)):
        raise ValueError(
            f"The blocks of {len(sizes):,} sizes do not fit in memory. Use fewer sizes, "
            "such as the default net (sizes=None)."
        )
    neighbours, colours = _chessboard(sizes, math.inf if coarse else search.near_ratio)
    rounds = checks.whole("rounds", rounds, 0, 10_000, words="'auto' or ")
    if isinstance(restarts, str) and restarts == "m+n":
        counts = sizes.sum(axis=1)
    elif isinstance(restarts, str) and restarts == "auto" and coarse and rounds:
        counts = np.where(needs_no_climb, 1, coarse.restarts(sizes, shape))
    elif isinstance(restarts, str) and restarts == "auto":
        company = _connected_sizes(neighbours) if rounds else np.ones(len(sizes), np.int64)
        counts = _auto_restarts(shape, sizes, company, search)
    else:
        restarts = checks.whole("restarts", restarts, 1, 10**9, words="'auto', 'm+n' or ")
        counts = np.full(len(sizes), restarts)
    options = {"sizes": name if by_name else sizes.tolist(), "restarts": restarts, "rounds": rounds}
    caps = np.full(len(sizes), rounds), np.full(len(sizes), NO_LIMIT)
    if coarse:
        caps = (
            np.where(needs_no_climb, 0, coarse.rounds_of_size(sizes, shape, rounds)),
            np.where(needs_no_climb, EXACT_STEPS, coarse.most_steps(sizes, shape, NO_LIMIT)),
        )
        neighbours = np.where(coarse.useful_directions(sizes), neighbours, -1)
    counts = counts.clip(least_restarts).astype(np.int64)
    passing = deep.passing(sizes, shape) if by_name and name == deep.NAME else None
    board = neighbours, colours
    return Plan(search, shape, sizes, counts, rounds, *caps, *board, options, bool(coarse), passing)


def _chessboard(sizes: Integers, near_ratio: float) -> tuple[Integers, Integers]:
    places = np.column_stack([np.unique(axis, return_inverse=True)[1] for axis in sizes.T])
    strides = np.array([len(sizes) + 1, 1])
    codes = places @ strides
    order, wanted = np.argsort(codes), codes[:, None] + DIRECTIONS @ strides
    nearest = order[np.searchsorted(codes[order], wanted).clip(max=len(sizes) - 1)]
    neighbours = np.where(codes[nearest] == wanted, nearest, -1)
    ratios = sizes[neighbours] / sizes[:, None, :]
    far = (np.maximum(ratios, 1 / ratios) > near_ratio).any(axis=2)
    return np.where(far, -1, neighbours), places.sum(axis=1) % 2


def _connected_sizes(neighbours: Integers) -> Integers:
    """For each size, how many sizes can pass blocks to it, itself included."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    target, direction = np.nonzero(neighbours >= 0)
    ends = target.astype(np.int32), neighbours[target, direction].astype(np.int32)
    graph = coo_array((np.ones(len(target)), ends), shape=(len(neighbours),) * 2)
    component = connected_components(graph, directed=False)[1]
    return np.bincount(component)[component]


def _auto_restarts(shape: Shape, sizes: Integers, company: Integers, search: Search) -> Integers:
    """A lone size gets twice the authors' restarts, and a small group shares that many."""
    alone = np.maximum(2 * sizes.sum(axis=1), search.least_lone_restarts)
    one_climb_is_exact = (sizes == shape).any(axis=1)
    return np.where(
        one_climb_is_exact | (company >= search.self_sufficient_sizes), 1, -(-alone // company)
    )
