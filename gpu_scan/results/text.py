"""A result in words, for a terminal or a notebook."""

from collections import Counter
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np

from gpu_scan._common import Shape
from gpu_scan._console import a_shape, listed, printable, shortened
from gpu_scan.guard.doubts import pvalue_is_in_doubt
from gpu_scan.guard.series import ALONE
from gpu_scan.inputs.design.covariates import described
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import SIGNS, STRATA
from gpu_scan.results.data import (
    Lines,
    ResultData,
    confidences_of,
    details_of,
    kind_of,
    lines_of,
    method_of,
    null_of,
    options_of,
    samples_of,
)
from gpu_scan.results.styles import style_of
from gpu_scan.search import deep, fast
from gpu_scan.stats.members import SURE
from gpu_scan.stats.support import is_lines

CORRECTION_NAMES = {"maxt": "max-T", "bonferroni": "Bonferroni"}
FEWEST_TO_SEE = 10
"""Of a group's samples, in a subsample. Three can be reported, but seldom stand out."""
_LONGEST_LABEL = 32
_KINDS = {"greater": "large", "less": "small", "two-sided": "large or small"}
LEVELS = {"greater": "high", "less": "low"}
GO_TOGETHER = "Do the variables go together more than independent ones would?"
STAND_APART = "Do the samples stand apart by more than that correlation explains?"
WEAK = (
    "If so, the block is a group; if not, a correlated module. This test is weak, so a module may "
    "still be a real group: a match with an annotation is stronger evidence."
)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def pvalue_of(result: ResultData) -> str:
    method, reported = method_of(result)
    return method.pvalue_in_words(reported)


def _outlying(result: ResultData) -> str:
    """One line, or whole lines, are no group that shares a pattern."""
    size, shape = result.block.shape, result.block.matrix_shape
    if not is_lines(size, shape) or size == shape:
        return ""
    if size == (1, 1):
        return " It is one outlying value."
    if controls := details_of(result).controls:
        cases, variables = size[:: 1 if samples_of(result) == "rows" else -1]
        if variables == 1:
            share = "every case" if cases == controls.count(False) else f"{cases:,} cases"
            return f" It is one variable, {LEVELS[result.block.direction]} in {share}."
    axis = size.index(1) if 1 in size else int(size[0] == shape[0])
    noun = ("row", "column")[axis]
    if size[axis] == 1:
        return f" It is one {noun}: an outlying sample or variable, and no group."
    return f" It is {size[axis]:,} whole {noun}s: outlying samples or variables."


def _of_a_group(result: ResultData) -> str:
    samples, variables = result.block.shape[:: 1 if samples_of(result) == "rows" else -1]
    was_asked = bool(result.options.get("confirm"))
    confirmed = f"; confirmed p = {result.confirmed_pvalue:.3g}" * was_asked
    return (
        f"Found a {kind_of(result)}: {counted(samples, 'sample')} ({samples_of(result)}) "
        f"{LEVELS[result.block.direction]} in {counted(variables, 'variable')} "
        f"(p = {pvalue_of(result)}{confirmed}).{_outlying(result)}"
    )


def headline(result: ResultData) -> str:
    if (own := style_of(result).wording) and result.pvalue_floor <= result.options["alpha"]:
        return own.headline(result)
    # Only the search for groups tests whether the variables go together.
    if result.significant and (result.confirmed or style_of(result).in_a_table):
        return _of_a_group(result)
    if result.significant:
        kind = _KINDS[result.block.direction]
        block = f"{a_shape(*result.block.shape)} block of unusually {kind} values"
        unconfirmed = f", not confirmed as a group (p = {result.confirmed_pvalue:.3g})"
        unconfirmed *= bool(details_of(result).confirmation)
        return f"Found {block} (p = {pvalue_of(result)}){unconfirmed}.{_outlying(result)}"
    if result.pvalue_floor > result.options["alpha"]:
        return (
            f"Inconclusive: this test could not reject at alpha = {result.options['alpha']:g} "
            f"(p = {result.pvalue:.3g}, and it cannot go below {result.pvalue_floor:.3g})."
        )
    kind = _KINDS[result.options["alternative"]]
    return (
        f"No evidence of a block of unusually {kind} values "
        f"(p = {result.pvalue:.3g}, alpha = {result.options['alpha']:g})."
    )


def _baselines(result: ResultData) -> list[tuple[float, str]]:
    """Means to set beside the block's, in the data's own units."""
    if where := style_of(result).baseline:
        in_strata = any(name in result.options for name in STRATA)
        return [(result.mean_outside, where + " of their strata" * in_strata)]
    baselines = [(result.mean_outside, "outside")]
    for lines, other in zip(lines_of(result), ("columns", "rows"), strict=True):
        means = lines.means[~lines.in_block & ~np.isnan(lines.means)]
        if len(means):
            baselines.append((float((means / len(means)).sum()), f"in the rest of its {other}"))
    return baselines


def _effect(result: ResultData) -> str:
    """A block of rare genes may be high for them, and yet low for the matrix."""
    inside, sign = result.mean_inside, SIGNS[result.block.direction][0]
    if np.isnan(result.mean_outside) and not np.isnan(inside):
        return f"mean {inside:.4g}"
    for baseline, where in _baselines(result):
        if (gap := sign * (inside / 2 - baseline / 2)) > 0:
            # A shift of 1 in values near 10,000 needs more digits.
            digits = min(3 + int(np.log10(max(abs(inside), abs(baseline)) / gap)), 15)
            return f"mean {inside:.{digits}g} inside, against {baseline:.{digits}g} {where}"
    return f"mean {result.block.mean:.4g} as scanned"


def has_sound_confidences(result: ResultData) -> bool:
    """Say whether simulations on real backgrounds bear out a high confidence under this null."""
    return null_of(result).confidences_hold and not pvalue_is_in_doubt(result.caveats)


def _members(lines: Lines, with_confidence: bool) -> str:
    members = lines.surest_members()
    names = listed([lines.labels[line] for line in members], width=_LONGEST_LABEL)
    if not with_confidence or np.isnan(lines.confidences).all():
        return names
    sure = np.count_nonzero(lines.confidences[members] >= SURE)
    share = "all" if sure == len(members) else f"the first {sure:,}" if sure else "none"
    return f"{names} ({share} with confidence {SURE} or more)"


def _in_reach(shifts: dict[Shape, float]) -> str:
    blocks = (
        f"{f'{s:.2g} SD' if s < np.inf else 'none'} in {m:,} × {n:,}"
        for (m, n), s in shifts.items()
    )
    return f"about the least shift that would be found: {'; '.join(blocks)}"


def _sizes_of(strata: list[Any], noun: str) -> str:
    sizes = Counter(strata)
    names = shortened(list(sizes), _LONGEST_LABEL)
    shown = [f"{name} ({size:,})" for name, size in zip(names, sizes.values(), strict=True)]
    return f"{noun}s in each: {listed(shown)}"


def _questions(result: ResultData) -> list[tuple[str, str]]:
    """The two that tell a group from a correlated module."""
    if not result.significant or kind_of(result) == "block":
        return []
    second = "Not tested."
    if result.options.get("confirm"):
        answer = "Yes" if result.confirmed else "Not shown"
        second = f"{answer} (p = {result.confirmed_pvalue:.3g})."
    first = [("together", f"{GO_TOGETHER} Yes (p = {result.pvalue:.3g}).")]
    return first * style_of(result).in_a_table + [("apart", f"{STAND_APART} {second}")]


def _suits_deep(result: ResultData) -> bool:
    """Say whether the deep search differs from the fast one in the part of X that is searched."""
    shape = details_of(result).searched or result.block.matrix_shape
    rows, columns = map(len, null_of(result).searched_lines(shape))
    return bool(deep.passing(result.sizes, (rows, columns)))


def not_sought(result: ResultData) -> list[tuple[str, str]]:
    """Say what a test that found nothing could not have found. A later test need not."""
    if result.significant or details_of(result).set_aside:
        return []
    notes = []
    if level := LEVELS.get(result.options["alternative"]):
        other = "low" if level == "high" else "high"
        both = "alternative='two-sided' seeks both"
        notes.append(("one-sided", f"{other} values were not sought; {both}"))
    if result.options.get("sizes") == fast.NAME and _suits_deep(result):
        notes.append(("search", "in so large a matrix, sizes='deep' finds fainter blocks"))
    if options_of(result).on_counts:
        depth = "Pearson residuals take a rise in whole samples for depth, and remove it"
        notes.append(("totals", f"{depth}; leave transform out to seek one"))
    return notes


def _of_the_subsample(result: ResultData) -> list[tuple[str, str]]:
    if not (searched := details_of(result).searched):
        return []
    way = 1 if samples_of(result) == "rows" else -1
    (samples, variables), (total, every) = searched[::way], result.block.matrix_shape[::way]
    parts = [f"{samples:,} of the {total:,} samples, chosen at random"] * (samples < total)
    parts += [f"the {variables:,} most variable of {every:,} variables"] * (variables < every)
    least = -(-FEWEST_TO_SEE * total // samples)
    placed = (
        f" Every sample was then placed by its score. A group of under about {least:,} "
        f"({FEWEST_TO_SEE / samples:.2g} of them) would have too few there to be seen."
    )
    note = f"p rests on {' and '.join(parts)}.{placed * (samples < total)}"
    return [("searched", note)] * bool(parts)


def _of_the_design(result: ResultData) -> list[tuple[str, str]]:
    options, notes = options_of(result), []
    if subjects := units_of(options).description:
        notes.append(("subjects", subjects))
    if options.covariates:
        covariates = listed(described(options.covariates), width=2 * _LONGEST_LABEL)
        notes.append(("covariates", covariates))
    return notes


def notes_on(result: ResultData, match: str | None, later: bool = False) -> list[tuple[str, str]]:
    """List the lines under the headline. A `later` test does not repeat the first one's caveats."""
    block, options = result.block, result.options
    details = [("caveat", printable(caveat)) for caveat in result.caveats if not later]
    details += _questions(result)
    if match:
        details.append(("best match", match))
    method, reported = method_of(result)
    details += method.notes(reported)
    if own := style_of(result).wording:
        lone = [("caveat", printable(c)) for c in result.caveats[-1:] if later and ALONE in c]
        return lone + details + own.of_the_block(result) + not_sought(result) + of_the_run(result)
    whose = style_of(result).whose_spread
    in_sds = f" ({result.effect_size:+.2g} of {whose} SDs)" * (not np.isnan(result.effect_size))
    summary = f"{_effect(result)}{in_sds}"
    if result.significant:
        borne_out = has_sound_confidences(result)
        details += [(f"{lines.axis}s", _members(lines, borne_out)) for lines in lines_of(result)]
        if confidences_of(result) and not borne_out:
            details.append(
                ("confidence", "members() orders the lines by it, but it may be too high")
            )
        details.append(("block", summary))
    else:
        details.append(("best block", f"{block.shape[0]} × {block.shape[1]}, {summary}"))
    if result.detectable:
        details.append(("in reach", _in_reach(result.detectable)))
    details += not_sought(result)
    if controls := details_of(result).controls:
        cases = f"the other {controls.count(False):,} are the cases"
        details.append(("controls", f"{sum(controls):,} {samples_of(result)}; {cases}"))
        details += [("variables", "p is for the block. To test each variable, use screen")] * (
            result.significant and not later
        )
    if options.get("decorrelate"):
        details.append(("view", f"the block is from the {result.view} view, of the two searched"))
    return details + of_the_run(result)


def null_in_words(result: ResultData) -> str:
    """The attribute keeps its released words, but the variables need not be genes."""
    return result.null.replace("(the genes)", "(the variables)")


def of_the_run(result: ResultData) -> list[tuple[str, str]]:
    ending = [
        ("level", level_of(result, "exact" if result.exact else "approximate")),
        ("run", f"seed {result.seed}, {result.backend} backend"),
    ]
    if own := style_of(result).wording:
        return own.of_the_run(result) + ending
    block, options, flips = result.block, result.options, details_of(result).confirmation
    steps = [f"{name}={options[name]}" for name in ("transform", "standardize") if options[name]]
    if dropped := options.get("drop_columns"):
        steps.append(f"without {listed(dropped, repr, _LONGEST_LABEL)}")
    correction = CORRECTION_NAMES[options["correction"]]
    sizes = counted(len(result.sizes), "size")
    is_split = options.get("confirm") == "split"
    second = flips and ("flips", f"{flips.n_resamples:,} {flips.null}, in two views")
    if flips and is_split:
        second = "split", f"the dip test for a second mode, in {flips.n_resamples:,} {flips.null}"
    null = null_in_words(result)
    test = f"{correction} over {sizes}, {result.n_resamples:,} {null}"
    if options["sizes"] == deep.NAME:
        test += ", deep search" if _suits_deep(result) else ", fast search (deep adds nothing here)"
    strata = [name for name in STRATA if name in options]
    return [
        ("matrix", ", ".join([" × ".join(map(str, block.matrix_shape)), *steps])),
        ("test", test if result.n_resamples else f"a bound over {sizes}, for {null}"),
        *([second] if second else []),
        *_of_the_subsample(result),
        *(("strata", _sizes_of(options[name], name.partition("_")[0])) for name in strata),
        *_of_the_design(result),
        *ending,
    ]


def level_of(result: ResultData, kind: str) -> str:
    doubted = pvalue_is_in_doubt(result.caveats)
    return "in doubt: see the caveats" if doubted else f"{kind}, if the null fits"


def as_text(result: ResultData) -> str:
    return "\n".join([headline(result), *indented(notes_on(result, None))])


def indented(notes: list[tuple[str, str]]) -> list[str]:
    return [f"  {name:<11}{note}" for name, note in notes]


def as_html(result: ResultData, match: str | None = None, later: bool = False) -> str:
    return in_html(headline(result), notes_on(result, match, later))


def in_html(title: str, notes: list[tuple[str, str]], table: Sequence[list[str]] = ()) -> str:
    def cell(text: str, tag: str = "td") -> str:
        inert = escape(text).replace("$", "<span>$</span>")
        return f"<{tag} style='text-align:left'>{inert}</{tag}>"

    rows = ["".join(cell(text, "td" if n else "th") for text in row) for n, row in enumerate(table)]
    tables = rows, [cell(name, "th") + cell(text) for name, text in notes]
    body = "".join(f"<table><tr>{'</tr><tr>'.join(part)}</tr></table>" for part in tables if part)
    # Notebooks would typeset a label such as $x$ unless told to leave this element alone.
    return (
        "<div class='tex2jax_ignore mathjax_ignore'>"
        f"<p><strong>{escape(title)}</strong></p>{body}</div>"
    )
