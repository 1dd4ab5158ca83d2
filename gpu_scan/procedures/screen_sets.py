"""Scan each set of variables for a block, with the same null matrices."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import Array, Cells, Floats, Integers, Mask, warned
from gpu_scan.backends.base import Backend, SearchState
from gpu_scan.backends.registry import host_backend
from gpu_scan.files.gene_sets import matched_sets
from gpu_scan.inputs.partition import Partition
from gpu_scan.inputs.values.decorrelation import decorrelated
from gpu_scan.inputs.values.transforms import centred
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.samples import on_a_centred_grid
from gpu_scan.procedures.any_statistic import tracing_of_samples
from gpu_scan.procedures.screen import DIRECTIONS, Screen
from gpu_scan.search.net import Limits
from gpu_scan.search.philox import Key, key_from
from gpu_scan.search.plan import Plan, make_plan
from gpu_scan.search.problem import SearchProblem
from gpu_scan.search.whole_group import WholeGroup
from gpu_scan.stats.all_cases import Samples, with_all_cases
from gpu_scan.stats.among_cases import outline_of_cases, strongest_first
from gpu_scan.stats.step_down import CountEach
from gpu_scan.stats.support import Findings
from gpu_scan.stats.tally import Scale

_TIES, _SHORT_LIST = 1e-9, 1000


class _View(NamedTuple):
    values: Floats
    cells: Cells
    plan: Plan


@dataclass
class _SetScans:
    """Gives the best sums of every view of every set, at each sign and size, side by side."""

    null: Controls
    backend: str
    key: Key
    scans: list[tuple[slice, Plan]] = field(default_factory=list)
    """The columns of each view among the cells, and its plan."""
    searchers: dict[Plan, Backend] = field(default_factory=dict)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"searchers": {}}

    def searches(self, stack: Cells, plan: Plan, numbers: Integers) -> list[SearchState]:
        if plan not in self.searchers:
            problem = SearchProblem(cells=stack[0], plan=plan, key=self.key)
            self.searchers[plan] = host_backend(self.backend)(problem)
        starts, signs = numbers * (not self.null.shares_starts), self.null.options.signs
        return [self.searchers[plan].search(stack, sign, starts) for sign in signs]

    def __call__(self, backend: Backend, orders: Array, numbers: Array) -> Array:
        own = backend.for_the_statistic
        cells, cases, sums = own["cells"], orders[:, own["cases"]], []
        for columns, plan in self.scans:
            found = self.searches(cells[:, columns].take(cases, axis=0), plan, numbers)
            sums += [state.sums for state in found]
        return np.hstack(sums)


def _top_scores(of_sizes: Scale, starts: Integers, of_sets: Scale, table: Array) -> Floats:
    return of_sets.scores(np.maximum.reduceat(of_sizes.scores(table), starts, axis=-1))


class SetScreen(Screen):
    def of_sets(self, sets: Any) -> Any:
        call, null, backend = self.call, self.null, self.call.resources.hardware.backend
        if backend == "cupy":
            raise ValueError("Sets are scanned on CPUs. Leave backend and devices out.")
        found, caveats = matched_sets(sets, self.labels)
        self.caveats += warned(caveats)
        tested = {name: own for name, own in found.items() if len(own)}
        # A full list of the choices of the cases needs no seed, for its starts or for its scale.
        key = key_from(0 if null.shares_starts else call.seed)
        scans, plans = _SetScans(null, backend, key), cache(self._plans)
        views = [list(self._views(own, plans(len(own)))) for own in tested.values()]
        cells, edge = np.hstack([view.cells for own in views for view in own]), 0
        for view in chain(*views):
            scans.scans.append((slice(edge, edge := edge + view.plan.shape[1]), view.plan))
        widths = [len(null.options.signs) * sum(len(v.plan.sizes) for v in own) for own in views]
        starts, room = np.cumsum([0, *widths[:-1]]), max(sum(widths), cells.size // len(views))
        # This also compiles any kernels, so that the run does not time that as work.
        masks = [[self._masks(scans, view) for view in own] for own in views]
        tracing = tracing_of_samples(null, cells=cells)
        with call.running(scans, tracing, room, "fast") as (run, sums, pilot):
            if null.shares_starts and call.count <= _SHORT_LIST:
                pilot = np.vstack([sums, run.first_sums(run.first - 1 + call.count)[-call.count :]])
            of_sizes = Scale.from_pilot(pilot)
            tops = np.maximum.reduceat(of_sizes.scores(pilot), starts, axis=1)
            score = partial(_top_scores, of_sizes, starts, Scale.from_floats(tops))
            tally = call.tally(run, counter := CountEach(score, score(sums), _TIES, (1,), True))
        scores = np.split(of_sizes.scores(sums), starts[1:])
        blocks = zip(*map(self._block, tested.values(), views, masks, scores, tops.T), strict=True)
        columns = dict(zip(("direction", "cases", "variables"), blocks, strict=True))
        table = self.table(counter, tally, list(tested), **columns).reindex(list(found))
        table.insert(4, "size", list(map(len, found.values())))
        return table

    def _plans(self, width: int) -> list[Plan]:
        """Seek most of the cases in the plain view, and fewer where correlation is flattened."""
        shape, half = (len(self.cases), width), len(self.cases) // 2
        fewest = self.null.groups.fewest_cases_for(self.null.options.alpha)
        most = make_plan(shape, "fast", whole=WholeGroup(0, max(fewest, half + 1)))
        fewer = make_plan(shape, "fast", limits=Limits((fewest, 1), (half, width)))
        return [most, fewer] if fewest <= half else [most]

    def _views(self, own: Integers, plans: list[Plan]) -> Iterator[_View]:
        values = self.values[:, own]
        for is_second, plan in enumerate(plans):
            view = decorrelated(values, "rows")[0] if is_second else values
            yield _View(view, on_a_centred_grid(view).grid.cells, plan)

    def _masks(self, scans: _SetScans, view: _View) -> list[Mask]:
        states = scans.searches(view.cells[self.cases[None]], view.plan, np.zeros(1, np.int64))
        masks = zip(*map(scans.searchers[view.plan].masks, states), strict=True)
        return [np.hstack(of_each_sign)[0] for of_each_sign in masks]

    def _are_shifted(self, cases: Integers, variables: Integers, sign: int) -> Mask:
        """Mark a block's variables, except those whose shift is slight beside the others'.

        Ranks cap a strong shift, and so let in variables that are only a little high by chance.
        """
        values = self.null.by_sample(self.call.matrix.values)[:, variables]
        values = np.nan_to_num(centred(values, Partition("columns", self.null.strata)))
        others = np.delete(values, cases, axis=0)
        shifts = sign * (values[cases].mean(axis=0) - others.mean(axis=0))
        shifts /= others.std(axis=0).clip(1e-12)
        return shifts >= min(np.median(shifts) / 3, shifts.max(), 1)

    def _block(
        self, own: Integers, views: list[_View], masks: Any, scores: Floats, tops: Floats
    ) -> Any:
        """Outline a set's block as `detect` would. `tops` are its top scores in the pilot."""
        second = int(scores.argmax() >= (edge := len(masks[0][0])))
        null, values, kept = self.null, views[second].values, self.null.is_compared
        scores = np.split(scores, [edge])[second]
        high, leading = scores > np.quantile(tops, 0.95), scores >= min(scores.max(), tops.max())
        rows, columns = masks[second]
        findings = Findings(null.options.signs, rows, columns, scores, high, np.ones(len(high)))
        findings = replace(findings, leading=leading).among(0, kept[self.cases])
        cases = self.cases[kept[self.cases]]
        block = outline_of_cases(values[cases], findings, (len(values), np.inf), 1, False)[0]
        samples = Samples(values[kept], null.is_control[kept], null.strata[kept])
        block = (with_all_cases(samples, block, findings, len(values)) or [block])[0]
        lines = self.units.of_samples.lines(cases[block.rows])
        names = [self.X.labels_on(null.samples)[i] for i in lines]
        columns = strongest_first(values[cases], block)[1]
        strongest = own[columns][self._are_shifted(cases[block.rows], own[columns], block.sign)]
        return DIRECTIONS[block.sign], names, [self.labels[j] for j in strongest]
