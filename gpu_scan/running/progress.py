"""The progress bar."""

import sys
import warnings
from typing import Any

_QUIET_SECONDS = 2


def progress_bar(progress: Any, total: int, done: int = 0, unit: str = " permutations") -> Any:
    """True always shows a bar; "auto" shows one on a long run in a terminal or a notebook."""
    if not isinstance(progress, bool) and not (isinstance(progress, str) and progress == "auto"):
        raise ValueError(f"progress must be 'auto', True or False, not {progress!r}.")
    with warnings.catch_warnings():
        # In a notebook with no widgets, tqdm complains and then draws a text bar, which will do.
        warnings.simplefilter("ignore")
        from tqdm.auto import tqdm

    automatic = progress == "auto"
    watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(
        total=total,
        initial=done,
        unit=unit,
        disable=not (watched if automatic else progress),
        delay=_QUIET_SECONDS if automatic else 0,
        leave=not automatic,
    )
