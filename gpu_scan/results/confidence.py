"""Work out a result's confidences on the lines that were tested, and give them to X's own."""

from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.inputs.design.subjects import units_of
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.controls import Controls
from gpu_scan.nulls.table import null_for
from gpu_scan.stats.block import BlockPosition
from gpu_scan.stats.members import against_controls, confidences

_LEEWAY = 0.049
"""So two seeds differ by under 0.1."""


def kept_steady(
    seeded: tuple[Floats, Floats], steady: tuple[Floats, Floats]
) -> tuple[Floats, Floats]:
    """Keep each of a seed's own confidences that is near the one that no seed changes."""
    pairs = zip(seeded, steady, strict=True)
    rows, columns = (np.where(np.abs(own - other) <= _LEEWAY, own, other) for own, other in pairs)
    return rows, columns


def confidences_in(
    scanned: Floats,
    block: BlockPosition,
    options: Options,
    seed: int | None,
    *,
    significant: bool,
    restores_shift: bool,
) -> tuple[Floats, Floats]:
    """Give those of the rows and of the columns. With no seed, they are the steady ones."""
    if not (options.controls or options.subjects):
        return confidences(scanned, block, seed)
    if across := options.samples == "columns":
        scanned, block = scanned.T, block.transposed()
    units = units_of(options)
    firsts = units.of_samples.firsts(len(scanned))
    scanned, options = scanned[firsts], units.tested_options
    block = replace(block, rows=np.flatnonzero(np.isin(firsts, block.rows)))
    if isinstance(null := null_for(options), Controls):
        if significant and restores_shift:
            members = np.isin(np.arange(len(scanned)), block.rows)
            scanned = null.with_shift_restored(scanned, members, block.columns)
        design = null.is_control, null.is_compared, significant
        rows, columns = against_controls(scanned, block, seed, *design)
    else:
        rows, columns = confidences(scanned, block, seed)
    rows = units.of_samples.values(rows)
    return (columns, rows) if across else (rows, columns)
