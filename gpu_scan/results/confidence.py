"""Work out a result's confidences on the lines that were tested, and give them to X's own."""

from dataclasses import replace

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.inputs.options import Options
from gpu_scan.inputs.subjects import units_of
from gpu_scan.nulls.adjusted import AdjustedControls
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
    rows, columns = (
        np.where(np.abs(own - other) <= _LEEWAY, own, other)
        for own, other in zip(seeded, steady, strict=True)
    )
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
    if units := units_of(options):
        scanned, options = scanned[units.first_samples], replace(options, **units.design())
        block = replace(block, rows=np.unique(units.of_sample[block.rows]))
    if isinstance(null := null_for(options), Controls):
        if isinstance(null, AdjustedControls) and significant and restores_shift:
            members = np.isin(np.arange(len(scanned)), block.rows)
            scanned = null.with_shift_restored(scanned, members, block.columns)
        design = null.is_control, null.is_compared, significant
        rows, columns = against_controls(scanned, block, seed, *design)
    else:
        rows, columns = confidences(scanned, block, seed)
    rows = rows[units.of_sample] if units else rows
    return (columns, rows) if across else (rows, columns)
