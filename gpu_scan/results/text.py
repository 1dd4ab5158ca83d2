"""A result in words, for a terminal or a notebook."""

from html import escape
from typing import Any

from gpu_scan.results.findings import Findings

_LABELS_SHOWN = 10
CORRECTION_NAMES = {"maxt": "max-T", "bonferroni": "Bonferroni"}
_SCHEME_NAMES = {"all": "of all cells", "rows": "within rows", "columns": "within columns"}
_KINDS = {"greater": "large", "less": "small", "two-sided": "large or small"}


def printable(label: Any) -> str:
    """The label as text, with control characters spelt out."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(label))


def _listed(labels: list[Any]) -> str:
    hidden = len(labels) - _LABELS_SHOWN
    shown = ", ".join(map(printable, labels[:_LABELS_SHOWN]))
    return f"{shown} and {hidden:,} more" if hidden > 0 else shown


def _headline(found: Findings) -> str:
    rows, columns = found.block.shape
    if found.significant:
        kind = _KINDS[found.block.direction]
        return (
            f"Found a {rows} × {columns} block of unusually {kind} values (p = {found.pvalue:.3g})."
        )
    kind = _KINDS[found.options["alternative"]]
    return (
        f"No evidence of a block of unusually {kind} values "
        f"(p = {found.pvalue:.3g}, alpha = {found.options['alpha']:g})."
    )


def _details(found: Findings) -> list[tuple[str, str]]:
    block, options = found.block, found.options
    details = []
    if found.stopped_early:
        details.append(("p-value", f"stopped early, at exceedance {options['stop_after']}"))
    elif found.pvalue <= found.pvalue_floor:
        cure = "the true value may be far smaller" if found.significant else "too high to reject"
        details.append(("p-value", f"at its floor, {cure}; raise n_resamples to go lower"))
    summary = f"mean {block.mean:.4g}, LAS score {block.score:.1f}"
    if found.significant:
        details += [
            ("rows", _listed(block.row_labels)),
            ("columns", _listed(block.column_labels)),
            ("block", summary),
        ]
    else:
        details.append(("best block", f"{block.shape[0]} × {block.shape[1]}, {summary}"))
    null = f"permutations {_SCHEME_NAMES[options['permute']]}"
    if found.calibration:
        null = f"draws of a {found.calibration['null']} calibration"
    steps = [f"{name}={options[name]}" for name in ("transform", "standardize") if options[name]]
    sizes = f"{len(found.sizes):,} size{'s' * (len(found.sizes) > 1)}"
    return [
        *details,
        ("matrix", ", ".join([" × ".join(map(str, block.matrix_shape)), *steps])),
        (
            "test",
            f"{CORRECTION_NAMES[options['correction']]} over {sizes}, {found.n_resamples:,} {null}",
        ),
        ("run", f"seed {found.seed}, {found.backend} backend"),
    ]


def as_text(found: Findings) -> str:
    return "\n".join([_headline(found), *(f"  {name:<11}{text}" for name, text in _details(found))])


def as_html(found: Findings) -> str:
    # Notebooks would typeset a label such as $x$ unless told to leave this element alone.
    cell = "style='text-align:left'"
    rows = "".join(
        f"<tr><th {cell}>{name}</th><td "
        f"{cell}>{escape(text).replace('$', '<span>$</span>')}</td></tr>"
        for name, text in _details(found)
    )
    return (
        "<div class='tex2jax_ignore mathjax_ignore'>"
        f"<p><strong>{escape(_headline(found))}</strong></p><table>{rows}</table></div>"
    )
