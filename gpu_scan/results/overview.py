"""The blocks of `biclusters` on one screen."""

import textwrap
from collections.abc import Sequence

from gpu_scan._console import listed, printable, shortened
from gpu_scan.inputs.groups import AXES
from gpu_scan.results import text
from gpu_scan.results.data import ResultData, details_of, kind_of, labels_of, lines_of, samples_of

MORE_BLOCKS = "There may be more blocks: raise max_blocks."
_WIDTH = 100
_VARIABLES_SHOWN = 4
_LONGEST_LABEL = 16
_HEADINGS = ("", "kind", "samples", "variables", "p", "confirmed p")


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
        rows.append(
            [
                str(index + 1),
                "group" if kind_of(test) == "group" else "module",
                f"{samples.in_block.sum():,}",
                f"{text.LEVELS[test.block.direction]} in {len(surest):,}",
                f"{test.pvalue:.3g}",
                f"{test.confirmed_pvalue:.3g}" if details_of(test).confirmation else "not run",
                *([matches[index]] if matches else []),
                ", ".join(shortened(surest[:_VARIABLES_SHOWN], _LONGEST_LABEL))
                + ", …" * (len(surest) > _VARIABLES_SHOWN),
            ]
        )
    return rows if len(rows) > 1 else []


def _notes(tests: Sequence[ResultData]) -> list[tuple[str, str]]:
    first, last = tests[0], tests[-1]
    notes = [("caveat", printable(caveat)) for caveat in last.caveats]
    if first.significant:
        notes.append(("p", f"{text.GO_TOGETHER} Its floor is {first.pvalue_floor:.3g}."))
        if "confirm" in first.options:
            notes.append(("confirmed", f"{text.STAND_APART} {text.WEAK}"))
        more = f"No further block is significant (p = {last.pvalue:.3g})."
        notes.append(("more", MORE_BLOCKS if last.significant else more))
    if outliers := details_of(last).outliers:
        labels = labels_of(last)[AXES.index(samples_of(last) or "rows")]
        names = listed([labels[line] for line in outliers], width=2 * _LONGEST_LABEL)
        notes.append(("outliers", f"set aside, as they stand out alone or in twos: {names}"))
    return notes + text.of_the_run(first)


def as_text(tests: Sequence[ResultData], matches: list[str] | None) -> str:
    lines, table = [_headline(tests)], _table(tests, matches)
    if table:
        # With a column of matches, the variables would not fit beside it.
        beside = [row[:-1] for row in table] if matches else table
        widths = [max(map(len, column)) for column in zip(*beside, strict=True)]
        for cells, whole in zip(beside, table, strict=True):
            lines.append(("  " + "  ".join(map(str.ljust, cells, widths))).rstrip())
            if matches and whole is not table[0]:
                lines.append(f"{'':{sum(widths[:3]) + 8}}{whole[-1]}")
        lines = [lines[0], "", *lines[1:], ""]
    for name, note in _notes(tests):
        # A caveat stays on one line, so that the command line can respell it.
        parts = [note] if name == "caveat" else textwrap.wrap(note, _WIDTH - 13)
        lines += [f"  {'' if place else name:<11}{part}" for place, part in enumerate(parts)]
    return "\n".join(lines)


def as_html(tests: Sequence[ResultData], matches: list[str] | None) -> str:
    return text.in_html(_headline(tests), _notes(tests), _table(tests, matches))
