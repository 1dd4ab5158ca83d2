"""Search a part of a matrix for groups, confirm them on another part, and place every sample."""

from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np

from gpu_scan._common import Floats, Integers, Mask, warned
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.libraries import as_pandas, is_sparse
from gpu_scan.inputs.arrays.matrix import Matrix, check_cells
from gpu_scan.inputs.arrays.sample_table import SampleTable, over_depth
from gpu_scan.inputs.design.strata import codes_of
from gpu_scan.inputs.labels.annotations import genes_of
from gpu_scan.inputs.options import Arguments, samples_in
from gpu_scan.inputs.partition import AXES, Axis
from gpu_scan.procedures.design import design_of
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.results.data import options_of, with_details
from gpu_scan.results.new_samples import scores_in
from gpu_scan.results.result import Result
from gpu_scan.results.searched import Searched, part_of
from gpu_scan.results.several import Results, parts_of
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.checkpoint import seed_and_search
from gpu_scan.search.philox import key_from, random_order
from gpu_scan.stats.confirmation import HELD_OUT, Confirmation
from gpu_scan.stats.enrichment import holm
from gpu_scan.stats.placing import CUT, Placer
from gpu_scan.stats.replication import Cohort

TOO_LARGE = (
    "To find groups in a sample and then place all the others, use subsample=3000 and "
    "max_variables=2000."
)
_FEWEST_TO_SPLIT = 12
_ABUNDANCE_BANDS = 20
_MOST_TO_RANK = 3000


class Subsampled:
    def __init__(self, X: Any, given: Arguments, subsample: Any, max_variables: Any) -> None:
        self._given, self._split = given, given["confirm"] == "split"
        self._keywords: dict[str, Any] = {}
        for name, value, least in ("subsample", subsample, 6), ("max_variables", max_variables, 4):
            if value is not None:
                self._keywords[name] = checks.whole(name, value, least, words="None or ")
        self._keywords |= {"confirm": "split"} if self._split else {}
        if given["subjects"] is not None:
            raise ValueError(
                f"subjects cannot go with {next(iter(self._keywords))}, which takes each sample "
                "alone. Average each subject's samples first, or leave one of the two out."
            )
        self._samples = samples = cast(Axis, samples_in(given))
        stored = None if given["checkpoint"] is None else BlocksCheckpoint(given["checkpoint"])
        self._seed = seed_and_search(given["rng"], stored.of_test(0) if stored else None)[0]
        read, self._genes = partial(SampleTable.of, samples=samples), genes_of(X)
        self._table, self._design = design_of(X, as_pandas(X), given, read, annotated=True)
        self._strata = self._design.options[f"{samples[:-1]}_strata"]
        self._keywords |= self._design.keywords
        self._caveats = list(self._design.caveats)
        both = self._table.samples, self._table.variables
        self._axes = both if samples == "rows" else both[::-1]
        self._lines, self._held_out = self._chosen()

    def _chosen(self) -> tuple[tuple[Integers, Integers], Integers]:
        """Give the rows and columns to search, and the samples that are held out."""
        table, total = self._table, len(self._table.samples)
        if self._split and total < _FEWEST_TO_SPLIT:
            raise ValueError(
                f"confirm='split' searches half of the samples, and {total} are too few to halve. "
                "Leave it out."
            )
        count = min(self._keywords.get("subsample", total), total // 2 if self._split else total)
        order = random_order(total, key_from(self._seed))
        samples, held_out = np.sort(order[:count]), np.sort(order[count : 2 * count + 1])
        variables, most = np.arange(len(table.variables)), self._keywords.get("max_variables")
        shape = count, min(most or len(variables), len(variables))
        checks.fits_in_memory(shape, "heavy", "Give a smaller subsample= or max_variables=.")
        if most and most < len(variables):
            variables = most_variable(table, samples, most)
        return (samples, variables) if self._samples == "rows" else (variables, samples), held_out

    def blocks(self, max_blocks: int) -> Results:
        lines = self._lines
        labels = [[a.labels[i] for i in own] for a, own in zip(self._axes, lines, strict=True)]
        matrix = Matrix(part_of(self._table, lines), labels[0], labels[1], self._genes)
        searched = lines[AXES.index(self._samples)]
        matched = "row_annotations", "column_annotations", "drop_columns"
        given = cast(Any, self._given) | dict.fromkeys(matched)
        given |= {"rng": self._seed, f"{self._samples[:-1]}_strata": self._strata_of(searched)}
        given |= {"confirm": None} if self._split else {}
        try:
            return self._placed(procedure_for(matrix, given, several=True).blocks(max_blocks))
        except KeyboardInterrupt as interrupt:
            if "results" in vars(interrupt):
                vars(interrupt)["results"] = self._placed(vars(interrupt)["results"])
            raise

    def _strata_of(self, samples: Integers) -> list[Any] | None:
        return [self._strata[i] for i in samples] if self._strata else None

    def _placed(self, found: Results) -> Results:
        (tests, placer), table, axis = parts_of(found), self._table, AXES.index(self._samples)
        assert placer
        members = found.row_masks if self._samples == "rows" else found.column_masks
        if len(self._lines[axis]) < len(table.samples):
            scores = self._scores(placer, members).T
            cuts = _best_cuts(scores[:, self._lines[axis]], members) if self._strata else CUT
            members = scores > cuts
        annotations = self._design.annotations(self._lines)
        tests = self._confirmed(tests, found) if self._split and len(found) else tests
        more, caveats = self._keywords, self._caveats
        tests = [replace(t, options=t.options | more, caveats=caveats + t.caveats) for t in tests]
        rows, columns = (None if type(a.labels) is range else list(a.labels) for a in self._axes)
        shape = len(self._axes[0]), len(self._axes[1])
        strata = list(self._strata) if self._strata else None
        searched = Searched(self._samples, shape, self._lines, (rows, columns), members, strata)
        return Results(tests, found.interrupted, annotations, placer, searched)

    def _scores(self, placer: Placer, members: Mask) -> Floats:
        """Score every sample. With strata, each is ranked within its own, as in the search."""
        table, axis = self._table, AXES.index(self._samples)
        searched, places = self._lines[axis], self._lines[1 - axis][placer.variables]
        if (codes := codes_of(self._strata)) is None:
            return scores_in(table, places, placer)
        strata = [np.flatnonzero(codes == code) for code in range(codes.max() + 1)]
        placers, seen = [], np.empty((len(searched), len(places)))
        for code, samples in enumerate(strata):
            some = samples[:: -(-len(samples) // _MOST_TO_RANK)]
            placers.append(placer.ranked_among(table.dense(places, some)))
            if (own := codes[searched] == code).any():
                seen[own] = placers[-1].centred_scores(table.dense(places, searched[own]))
        fitted = placer.with_shifts(seen, members, placer.shifts != 0)
        scores = np.empty((len(codes), len(members)))
        for samples, ranker in zip(strata, placers, strict=True):
            ranker = replace(ranker, shifts=fitted.shifts, baselines=fitted.baselines)
            scores[samples] = scores_in(table, places, ranker, samples)
        return scores

    def _confirmed(self, tests: list[Result], found: Results) -> list[Result]:
        """Test each block's variables on the samples that the search did not see."""
        across = self._samples == "columns"
        values = self._table.dense(self._lines[not across], self._held_out)
        check_cells(Matrix(values), self._given["nan_policy"])
        strata = codes_of(tuple(self._strata_of(self._held_out) or ()))
        cohort = Cohort(values, options_of(tests[0]).on_counts, strata, key_from(self._seed))
        blocks = list(map(np.flatnonzero, found.row_masks if across else found.column_masks))
        pvalues = holm(np.nan_to_num(list(map(cohort.apart, blocks)), nan=1)).tolist()
        self._caveats += warned(cohort.caveats(blocks, "held-out"))
        each = (Confirmation(p, min(pvalues), HELD_OUT, len(values)) for p in pvalues)
        confirmed = [with_details(t, confirmation=c) for t, c in zip(tests, each, strict=False)]
        return confirmed + tests[len(pvalues) :]


def _best_cuts(scores: Floats, members: Mask) -> Floats:
    """Give, for each block, the middle one of the cuts that misplace the fewest of these samples.

    Ranks squeeze a group where it fills much of a stratum, so with strata a half may be too low.
    """
    cuts = np.linspace(0, 1, 41)
    errors = ((scores[:, :, None] > cuts) != members[:, :, None]).sum(axis=1)
    return np.reshape([np.median(cuts[own == own.min()]) for own in errors], (-1, 1))


def most_variable(table: SampleTable, samples: Integers, most: int) -> Integers:
    """Choose variables by variance or, in counts, by variance / mean among genes as abundant."""
    every = np.arange(len(table.variables))
    totals, counts = np.zeros((3, len(every))), True
    for levelled in False, True:
        means, totals = totals[1] / totals[0].clip(1), np.zeros_like(totals)
        for piece in table.pieces(every, samples):
            values = piece.toarray() if is_sparse(piece) else piece
            counts = counts and Matrix(values).holds_counts
            if levelled:
                values = (over_depth(values, means) if counts else values) - means
            totals += [np.nansum(part, 0) for part in (~np.isnan(values), values, values**2)]
    spread = totals[2] / totals[0].clip(1) - (totals[1] / totals[0].clip(1)) ** 2
    if counts:
        seen, spread = np.flatnonzero(means > 0), spread / np.where(means > 0, means, np.inf)
        bands = min(_ABUNDANCE_BANDS, max(1, len(seen) // 100))
        for band in np.array_split(seen[np.argsort(means[seen], kind="stable")], bands):
            spread[band] /= np.median(spread[band]) or 1 if len(band) else 1
    return np.sort(np.argsort(-spread, kind="stable")[:most])
