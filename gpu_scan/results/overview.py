"""The blocks of `biclusters` or `find_blocks` on one screen."""

import textwrap
from collections.abc import Iterable, Iterator, Sequence
from itertools import starmap, zip_longest

from gpu_scan._console import listed, printable, shortened
from gpu_scan.inputs.options import FLIPS
from gpu_scan.inputs.partition import AXES
from gpu_scan.results import text
from gpu_scan.results.data import (
    ResultData,
    details_of,
    kind_of,
    labels_of,
    lines_of,
    samples_of,
)
from gpu_scan.results.styles import style_of

MORE_BLOCKS = "There may be more blocks: raise max_blocks."
TRY_A_SPLIT = "Flips seldom confirm so large a block. Try confirm='split'."
_LARGE, _MANY_SAMPLES = 0.2, 80
"""A block's share of the samples, and their number."""
_INTERRUPTED = "The search was interrupted, so there may be more blocks."
_WIDTH, _HEIGHT = 100, 40
"""A screen. A printout that fits on it is given whole."""
_VARIABLES_SHOWN = 4
_LONGEST_LABEL = 16
_HEADINGS = ("", "kind", "samples", "variables", "p", "confirmed p")
_EVIDENCE = ("caveat", "apart", "best match")
_ABRIDGEMENTS = (
    (*_EVIDENCE, "rows", "columns", "series", "size", "block", "in reach"),
    (*_EVIDENCE, "rows", "columns", "series", "size"),
    _EVIDENCE,
)
"""The notes that each test keeps, as room runs short."""
_LEFT_OUT_OF_A_TABLE = (), ("p", "confirmed"), ("variables",)
"""As room runs short. The blocks' variables outlast the notes that every printout has."""
_IN_FULL = "members(), or a .csv of the result, lists each block's rows and columns"


def _first_to_fit(versions: Iterable[list[str]]) -> str:
    """Or else the last, since no verdict or caveat is ever dropped."""
    for lines in versions:
        if sum(max(1, -(-len(line) // _WIDTH)) for line in lines) <= _HEIGHT:
            break
    return "\n".join(lines)


def _headline(tests: Sequence[ResultData]) -> str:
    first, found = tests[0], [test for test in tests if test.significant]
    if not found:
        return text.headline(first)
    groups = sum(test.confirmed for test in found)
    kinds = [text.counted(groups, "confirmed group")] * bool(groups)
    if groups < len(found):
        kinds.append(text.counted(len(found) - groups, "correlated module"))
    samples, variables = first.block.matrix_shape[:: 1 if samples_of(first) == "rows" else -1]
    return (
        f"Found {' and '.join(kinds)} in {samples:,} samples ({samples_of(first)}) of "
        f"{variables:,} variables."
    )


def _table(tests: Sequence[ResultData], matches: list[str] | None) -> list[list[str]]:
    """With a last column of the surest variables."""
    rows = [[*_HEADINGS, *["best match"] * bool(matches), "surest variables"]]
    for index, test in enumerate(test for test in tests if test.significant):
        samples, variables = lines_of(test)[:: 1 if samples_of(test) == "rows" else -1]
        surest = [variables.labels[line] for line in variables.surest_members()]
        shown = ", ".join(shortened(surest[:_VARIABLES_SHOWN], _LONGEST_LABEL))
        row = [
            str(index + 1),
            "group" if kind_of(test) == "group" else "module",
            f"{samples.in_block.sum():,}",
            f"{text.LEVELS[test.block.direction]} in {len(surest):,}",
            f"{test.pvalue:.3g}",
            f"{test.confirmed_pvalue:.3g}" if details_of(test).confirmation else "not run",
            *([matches[index]] if matches else []),
            shown + ", …" * (len(surest) > _VARIABLES_SHOWN),
        ]
        rows.append(row)
    return rows if len(rows) > 1 else []


def _wants_a_split(test: ResultData) -> bool:
    axis = AXES.index(samples_of(test) or "rows")
    asked_for_flips = test.options.get("confirm") in FLIPS and "subjects" not in test.options
    total = test.block.matrix_shape[axis]
    is_large = total >= _MANY_SAMPLES and test.block.shape[axis] >= _LARGE * total
    return test.significant and asked_for_flips and not test.confirmed and is_large


def _notes(tests: Sequence[ResultData]) -> list[tuple[str, str]]:
    first, last = tests[0], tests[-1]
    notes = [("caveat", printable(caveat)) for caveat in last.caveats]
    if first.significant:
        notes.append(("p", f"{text.GO_TOGETHER} Its floor is {first.pvalue_floor:.3g}."))
        if first.options.get("confirm"):
            notes.append(("confirmed", f"{text.STAND_APART} {text.WEAK}"))
        notes += [("large", TRY_A_SPLIT)] * any(map(_wants_a_split, tests))
        more = f"No further block is significant (p = {last.pvalue:.3g})."
        notes.append(("more", MORE_BLOCKS if last.significant else more))
    samples, in_a_block = samples_of(last) or "rows", set[int]()
    for test in tests:
        in_a_block.update(getattr(test.block, samples).tolist() if test.significant else ())
    aside = details_of(last).outliers
    total = (details_of(last).searched or last.block.matrix_shape)[AXES.index(samples)]
    # Where most were set aside, a caveat says so.
    if 2 * len(aside) <= total and (outliers := [i for i in aside if i not in in_a_block]):
        labels = labels_of(last)[AXES.index(samples)]
        names = listed([labels[line] for line in outliers], width=2 * _LONGEST_LABEL)
        notes.append(("outliers", f"set aside, as they stand out alone or in twos: {names}"))
    return notes + text.not_sought(first) + text.of_the_run(first)


def _laid_out(table: list[list[str]], has_matches: bool, names_variables: bool) -> Iterator[str]:
    """Align the table. Matches and variables do not fit side by side, so one goes below."""
    widths = [max(map(len, column)) for column in zip(*table, strict=True)][: len(_HEADINGS)]
    room = _WIDTH - sum(widths) - 2 * len(widths) - 2
    long_matches = has_matches and max(len(row[-2]) for row in table) > room
    for row in table:
        ends = row[len(widths) : None if names_variables else -1]
        if long_matches and names_variables:
            ends = [textwrap.shorten(row[-1], room, placeholder=" …"), row[-2]]
        yield ("  " + "  ".join([*map(str.ljust, row, widths), *ends[:1]])).rstrip()
        if ends[1:] and (long_matches or row is not table[0]):
            yield f"{'':{sum(widths[:3]) + 8}}{ends[1]}"


def _groups(
    tests: Sequence[ResultData], matches: list[str] | None, left_out: Sequence[str]
) -> list[str]:
    lines, table = [_headline(tests)], _table(tests, matches)
    if table:
        lines += _laid_out(table, bool(matches), "variables" not in left_out)
        gap = [""] * (not left_out)
        lines = [lines[0], *gap, *lines[1:], *gap]
    for name, note in (each for each in _notes(tests) if each[0] not in left_out):
        # A caveat stays on one line, so that the command line can respell it.
        parts = [note] if name == "caveat" else textwrap.wrap(note, _WIDTH - 13)
        lines += text.indented([("" if place else name, part) for place, part in enumerate(parts)])
    return lines


def _versions(tests: Sequence[ResultData], matches: list[str] | None) -> Iterator[list[str]]:
    titles = [f"Test {number}: {text.headline(test)}" for number, test in enumerate(tests, 1)]
    notes = list(starmap(text.notes_on, _shown(tests, matches)))
    whole = [[title, *text.indented(own), ""] for title, own in zip(titles, notes, strict=True)]
    yield [line for lines in whole for line in lines][:-1]
    if len(tests) == 1:
        return
    shared = dict(text.of_the_run(tests[0]))
    if tests[0].exact:
        shared["level"] = text.level_of(tests[0], "exact for test 1 and approximate after it")
    for kept in _ABRIDGEMENTS:
        lines = []
        for title, own in zip(titles, notes, strict=True):
            shown = [note for note in own if note[0] in kept and note != ("best match", "none")]
            lines += [title, *text.indented(shown)]
        ending = [("members", _IN_FULL)] * ("rows" not in kept) + list(shared.items())
        yield [*lines, "", *text.indented(ending)]


def _shown(
    tests: Sequence[ResultData], matches: list[str] | None
) -> Iterator[tuple[ResultData, str | None, bool]]:
    """Give each test with its best match, and whether it is a later one."""
    for number, (test, match) in enumerate(zip_longest(tests, matches or ())):
        yield test, match, number > 0


def as_text(tests: Sequence[ResultData], matches: list[str] | None, interrupted: bool) -> str:
    """Print the tests in as much detail as there is room for."""
    tables = (_groups(tests, matches, left_out) for left_out in _LEFT_OUT_OF_A_TABLE)
    versions = tables if style_of(tests[0]).in_a_table else _versions(tests, matches)
    return _first_to_fit(versions) + f"\n\n{_INTERRUPTED}" * interrupted


def as_html(tests: Sequence[ResultData], matches: list[str] | None, interrupted: bool) -> str:
    ending = f"<p>{_INTERRUPTED}</p>" * interrupted
    if style_of(tests[0]).in_a_table:
        return text.in_html(_headline(tests), _notes(tests), _table(tests, matches)) + ending
    return "".join(starmap(text.as_html, _shown(tests, matches))) + ending
