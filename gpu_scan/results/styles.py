"""How each procedure's results are worded and drawn."""

from collections.abc import Callable
from typing import NamedTuple

from gpu_scan.results import episode_text as words
from gpu_scan.results.data import ResultData, options_of

Notes = list[tuple[str, str]]


class Wording(NamedTuple):
    """The parts of a printout, and of the methods paragraph, for a test that is no LAS scan."""

    headline: Callable[[ResultData], str]
    of_the_block: Callable[[ResultData], Notes]
    of_the_run: Callable[[ResultData], Notes]
    method: Callable[[ResultData], list[str]]


class Style(NamedTuple):
    wording: Wording | None = None
    baseline: str | None = None
    """Where the mean beside the block's was taken. None lets the printout choose."""
    whose_spread: str = "the controls'"
    in_a_table: bool = False
    """Whether the blocks are listed in one table and drawn in bands, with both their questions."""
    colour_centre: float | None = None
    """None is the median."""
    colour_name: str = "value scanned"
    preparation: str | None = None
    """For the methods paragraph, in place of the sentence on `standardize`."""
    later_blocks: str = (
        "Each block's cells were then set aside, and the test repeated; the p-values of later "
        "blocks are approximate."
    )


_STYLES = {
    "controls": Style(baseline="in the controls"),
    "episodes": Style(
        Wording(words.headline, words.of_the_block, words.of_the_run, words.method),
        colour_centre=0,
        colour_name="standard deviations from what is usual",
    ),
    "groups": Style(
        baseline="in the other samples",
        whose_spread="their",
        in_a_table=True,
        colour_centre=0,
        colour_name="standard deviations from the variable's mean",
        preparation="Then {ranked}each sample ({line}) was centred, and each variable "
        "standardised.",
        later_blocks="Each block's variables were then centred inside and outside its samples, and "
        "the search repeated against the same null, passing over outlying samples and repeats of "
        "earlier groups.",
    ),
}


def style_of(result: ResultData) -> Style:
    return _STYLES.get(options_of(result).procedure, Style())
