"""The NumPy backend. The same code runs on CuPy where the CUDA kernels cannot."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpu_scan._common import Array
from gpu_scan.backends.array_step import line_sums, top_k
from gpu_scan.backends.base import BYTES_PER_SUM, NO_SUM, Backend, SearchState
from gpu_scan.search.philox import START_KEY_SHIFT, STARTS, words
from gpu_scan.search.plan import DIRECTIONS
from gpu_scan.search.problem import SearchProblem

_EXACT_IN_FLOAT32 = 2**24
_SUMS_PER_MATRIX = 2**20
_MAX_CLIMBS_PER_MATRIX = 256

Batch = tuple[Array, Array]
"""Two 3-D stacks of the same matrices. Summing lines of `batch[a]` gives axis a's sums."""


class ArrayBackend(Backend):
    name = "numpy"

    def __init__(self, problem: SearchProblem, xp: Any = np) -> None:
        super().__init__(problem, xp)
        self.sizes = self.to_device(self.plan.sizes)
        self.neighbours = self.to_device(self.plan.neighbours)
        self.rounds_of_size = self.to_device(self.plan.rounds_of_size)
        self.most_steps = self.to_device(self.plan.most_steps)
        self.sizes_of_colour = [
            self.to_device(np.flatnonzero(self.plan.colours == c)) for c in (0, 1)
        ]
        self._width = min(_MAX_CLIMBS_PER_MATRIX, max(1, _SUMS_PER_MATRIX // sum(self.plan.shape)))
        self._least_limit = self.plan.most_steps.min()

    def bytes_per_matrix(self) -> int:
        rows, columns = self.plan.shape
        climbs = min(self._width, int(self.plan.restarts.sum()))
        for_each_line = 32 * climbs + 2 * len(self.plan.sizes)
        to_search = 32 * rows * columns + (rows + columns) * for_each_line
        return max(to_search, self.bytes_to_draw()) + BYTES_PER_SUM * self.problem.tests

    def search(self, stack: Array, sign: int, numbers: Array) -> SearchState:
        xp, shape = self.xp, (len(stack), len(self.plan.sizes))
        batch = self._lay_out(stack if sign > 0 else -stack)
        rows, columns = (xp.zeros((*shape, length), bool) for length in self.plan.shape)
        state = SearchState(xp.full(shape, NO_SUM, np.int64), (rows, columns))
        self._climb_from_random(batch, state, numbers)
        halves, last_offered = self.sizes_of_colour, xp.full(shape, NO_SUM, np.int64)
        for turn in range(2 * self.plan.rounds if self.plan.colours.any() else 0):
            targets, donors = halves[turn % 2], halves[1 - turn % 2]
            targets = targets[self.rounds_of_size[targets] > turn // 2]
            improved = state.sums > last_offered
            last_offered[:, donors] = state.sums[:, donors]
            neighbours = self.neighbours[targets]
            # A missing neighbour is -1 whichever way the choice falls.
            sources = xp.where(improved[:, neighbours], neighbours, -1)
            self._climb_from_neighbours(batch, state, targets, sources)
        return state

    def _lay_out(self, stack: Array) -> Batch:
        # Floats, for BLAS, but only ones that hold every sum exactly. A GPU may be set to
        # round float32 products, so it always gets float64.
        largest = max(int(stack.max()), -int(stack.min()))

        def as_floats(lines: Array) -> Array:
            is_exact = self.xp is np and largest * lines.shape[1] <= _EXACT_IN_FLOAT32
            return lines.astype(np.float32 if is_exact else np.float64, order="C")

        return as_floats(stack.transpose(0, 2, 1)), as_floats(stack)

    def masks(self, state: SearchState) -> tuple[Array, Array]:
        return self.to_host(state.members[0]), self.to_host(state.members[1])

    def _climb_from_random(self, batch: Batch, state: SearchState, numbers: Array) -> None:
        xp, axis = self.xp, self.plan.first_axis
        for sizes, restarts in self._random_start_groups():
            grid = xp.zeros((len(numbers), len(sizes), len(restarts)), np.int64)
            matrix = (grid + xp.arange(len(numbers))[:, None, None]).ravel()
            size = (grid + xp.asarray(sizes)[:, None]).ravel()
            restart = (grid + xp.asarray(restarts)).ravel()
            length = self.plan.shape[1 - axis]
            keys = words(xp, length, restart, numbers[matrix], STARTS + size, self.problem.key)
            start = top_k(
                xp, (keys >> START_KEY_SHIFT).astype(np.int32), self.sizes[size, 1 - axis]
            )
            reached, members = self._climb(batch, matrix, size, axis, start, None)
            best = reached.reshape(-1, len(restarts)).argmax(axis=1)
            best += xp.arange(len(best)) * len(restarts)
            self._keep(state, matrix[best], size[best], reached[best], [m[best] for m in members])

    def _random_start_groups(self) -> Iterator[tuple[Array, Array]]:
        """Rectangles of sizes × restart numbers, each small enough to climb at once."""
        wanted, done = self.plan.restarts, 0
        while len(sizes := np.flatnonzero(wanted > done)):
            stop = min(done + max(1, self._width // len(sizes)), wanted[sizes].min())
            for first in range(0, len(sizes), self._width):
                yield sizes[first : first + self._width], np.arange(done, stop)
            done = stop

    def _climb_from_neighbours(
        self, batch: Batch, state: SearchState, targets: Array, sources: Array
    ) -> None:
        """Climb size `targets[t]` of matrix b from each block of `sources[b, t, :]` but -1."""
        for first in range(0, len(targets), self._width):
            part = slice(first, first + self._width)
            for direction in range(len(DIRECTIONS)):
                offered, axis = sources[:, part, direction], direction // 2
                matrix, place = self.xp.nonzero(offered >= 0)
                size = targets[part][place]
                start = state.members[1 - axis][matrix, offered[matrix, place]]
                outcome = self._climb(batch, matrix, size, axis, start, state.sums[matrix, size])
                self._keep(state, matrix, size, *outcome)

    def _climb(
        self, batch: Batch, matrix: Array, size: Array, axis: int, chosen: Array, to_beat: Array
    ) -> tuple[Array, list[Array]]:
        """Climb from the `chosen` lines of the other axis, letting go of climbs as they end."""
        xp = self.xp
        members = [xp.zeros((len(matrix), length), bool) for length in self.plan.shape]
        members[1 - axis] = chosen
        reached = xp.full(len(matrix), NO_SUM, np.int64)
        active, steps = xp.arange(len(matrix)), 0
        while len(active):
            self.raise_if_cancelled()
            sums = line_sums(xp, batch[axis], matrix[active], chosen)
            picked = top_k(xp, sums, self.sizes[size[active], axis])
            sums *= picked
            totals = sums.sum(axis=1, dtype=np.float64).astype(np.int64)
            steps += 1
            going = totals > reached[active]
            if steps == self.plan.search.patience and to_beat is not None:
                going &= totals > to_beat[active]
            active, chosen = active[going], picked[going]
            reached[active], members[axis][active] = totals[going], chosen
            if steps >= self._least_limit:
                going = self.most_steps[size[active]] > steps
                active, chosen = active[going], chosen[going]
            axis = 1 - axis
        return reached, members

    def _keep(
        self, state: SearchState, matrix: Array, size: Array, reached: Array, members: list[Array]
    ) -> None:
        better = self.xp.flatnonzero(reached > state.sums[matrix, size])
        where = matrix[better], size[better]
        state.sums[where] = reached[better]
        for axis in (0, 1):
            state.members[axis][where] = members[axis][better]
