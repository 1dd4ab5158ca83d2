"""Sets of variables, from a dict or a .gmt file, matched to a matrix's labels."""

import io
from collections import defaultdict
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from gpu_scan._common import FilePath, Integers
from gpu_scan._console import listed
from gpu_scan.files.read_options import ReadError, Reading
from gpu_scan.files.text.decoding import as_text
from gpu_scan.inputs import checks
from gpu_scan.inputs.labels.spellings import key_of


def read_gmt(path: FilePath) -> dict[str, list[str]]:
    """Read lines of a name, a description and the members, with tabs between."""
    sets: dict[str, list[str]] = {}
    try:
        lines = as_text(io.BytesIO(Path(path).expanduser().read_bytes()), Reading()).lines()
    except ReadError:
        raise ValueError(f"{path} is not text. Give a .gmt file, not compressed.") from None
    for number, line in enumerate(lines, 1):
        cells = [cell.strip().strip('"') for cell in line.split("\t")]
        if any(cells) and (len(cells) < 3 or cells[0] in sets):
            fault = "repeats the name of a set" if cells[0] in sets else "has under three cells"
            raise ValueError(
                f"Line {number} of {path} {fault}. Each line of a .gmt file has a new name, a "
                "description and the members, with tabs between."
            )
        sets |= {cells[0]: list(filter(None, cells[2:]))} if any(cells) else {}
    return sets


def matched_sets(sets: Any, labels: Sequence[Any]) -> tuple[dict[Any, Integers], list[str]]:
    """Give each set's places among the labels, and a caveat that counts those not found."""
    sets = read_gmt(sets) if isinstance(sets, str | PathLike) else sets
    if not isinstance(sets, Mapping) or any(
        isinstance(own, str) or not np.iterable(own) for own in sets.values()
    ):
        raise TypeError(f"sets must be a dict of lists, or a .gmt file, not {checks.brief(sets)}.")
    places, keys = defaultdict(list), {name: set(map(key_of, own)) for name, own in sets.items()}
    for place, label in enumerate(labels):
        places[key_of(label)].append(place)
    absent = sorted((every := set().union(*keys.values())) - places.keys())
    if len(absent) == len(every):
        raise ValueError(
            f"No label in the sets ({listed(absent, repr)}) names a variable of X "
            f"({listed(labels, repr)}). Spell them alike."
        )
    found = {n: np.sort([p for key in own for p in places[key]]) for n, own in keys.items()}
    caveat = (
        f"{len(absent):,} of the {len(every):,} labels in the sets are not in X, and were left "
        f"out: {listed(absent, repr)}."
    )
    if empty := sum(not len(own) for own in found.values()):
        caveat += f" That leaves {empty:,} of the sets untested."
    return found, [caveat] if absent else []
