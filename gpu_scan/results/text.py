"""A result in words, for a terminal or a notebook."""

from html import escape

from gpu_scan._console import listed, printable
from gpu_scan.results.data import ResultData

CORRECTION_NAMES = {"maxt": "max-T", "bonferroni": "Bonferroni"}
_KINDS = {"greater": "large", "less": "small", "two-sided": "large or small"}


def _headline(result: ResultData) -> str:
    rows, columns = result.block.shape
    if result.significant:
        kind = _KINDS[result.block.direction]
        block = f"{rows} × {columns} block of unusually {kind} values"
        return f"Found a {block} (p = {result.pvalue:.3g})."
    kind = _KINDS[result.options["alternative"]]
    return (
        f"No evidence of a block of unusually {kind} values "
        f"(p = {result.pvalue:.3g}, alpha = {result.options['alpha']:g})."
    )


def _details(result: ResultData) -> list[tuple[str, str]]:
    block, options = result.block, result.options
    details = [("caveat", printable(caveat)) for caveat in result.caveats]
    if result.stopped_early:
        details.append(("p-value", f"stopped early, at exceedance {options['stop_after']}"))
    elif result.pvalue <= result.pvalue_floor:
        cure = "the true value may be far smaller" if result.significant else "too high to reject"
        details.append(("p-value", f"at its floor, {cure}; raise n_resamples to go lower"))
    summary = f"mean {block.mean:.4g}, LAS score {block.score:.1f}"
    if result.significant:
        details += [
            ("rows", listed(block.row_labels)),
            ("columns", listed(block.column_labels)),
            ("block", summary),
        ]
    else:
        details.append(("best block", f"{block.shape[0]} × {block.shape[1]}, {summary}"))
    steps = [f"{name}={options[name]}" for name in ("transform", "standardize") if options[name]]
    correction = CORRECTION_NAMES[options["correction"]]
    sizes = f"{len(result.sizes):,} size{'s' * (len(result.sizes) > 1)}"
    return [
        *details,
        ("matrix", ", ".join([" × ".join(map(str, block.matrix_shape)), *steps])),
        (
            "test",
            f"{correction} over {sizes}, {result.n_resamples:,} {result.null}",
        ),
        ("level", f"{'exact' if result.exact else 'approximate'}, if the null fits"),
        ("run", f"seed {result.seed}, {result.backend} backend"),
    ]


def as_text(result: ResultData) -> str:
    return "\n".join(
        [_headline(result), *(f"  {name:<11}{text}" for name, text in _details(result))]
    )


def as_html(result: ResultData) -> str:
    # Notebooks would typeset a label such as $x$ unless told to leave this element alone.
    cell = "style='text-align:left'"
    rows = "".join(
        f"<tr><th {cell}>{name}</th><td "
        f"{cell}>{escape(text).replace('$', '<span>$</span>')}</td></tr>"
        for name, text in _details(result)
    )
    return (
        "<div class='tex2jax_ignore mathjax_ignore'>"
        f"<p><strong>{escape(_headline(result))}</strong></p><table>{rows}</table></div>"
    )
