"""Flatten a matrix's strong directions, in which chance alone makes high blocks."""

import numpy as np

from gpu_scan._common import Floats
from gpu_scan.inputs.partition import Axis

_CAP = 0.75
"""A quantile of the singular values. To remove the top ones would remove a strong block too."""
_NOTHING = 1e-9
"""Of the top eigenvalue. Centring leaves some directions with only rounding in them."""
_STEPS_PER_SD = 2.0**10
"""So coarse a grid that the last bits, in which two machines' SVDs differ, do not show."""


def decorrelated(scores: Floats, samples: Axis) -> tuple[Floats, float]:
    """Centred scores with their singular values capped, and each variable given variance 1 again.

    Also, the factor by which that multiplies the shift of a small block. It treats all samples
    alike, so it commutes with any reordering or sign flip of them.
    """
    missing = np.isnan(scores)
    filled = np.where(missing, 0, scores) if missing.any() else scores
    wide = filled if filled.shape[0] <= filled.shape[1] else filled.T
    squares, directions = np.linalg.eigh(wide @ wide.T)
    if squares[-1] <= 0:
        return scores, 1.0
    used = squares > _NOTHING * squares[-1]
    lengths, directions = np.sqrt(squares[used]), directions[:, used]
    shrinks = np.minimum(1, np.quantile(lengths, _CAP) / lengths)
    flat = (directions * shrinks) @ directions.T @ wide
    flat = flat if wide is filled else np.ascontiguousarray(flat.T)
    flat[missing] = 0
    axis = int(samples == "columns")
    present = np.maximum(1, np.count_nonzero(~missing, axis, keepdims=True))
    sums = np.einsum("ij,ij->" + "ji"[axis], flat, flat).reshape(present.shape)
    spreads = np.sqrt(sums / present)
    varied = spreads > np.sqrt(_NOTHING)
    flat *= _STEPS_PER_SD / np.where(varied, spreads, np.inf)
    np.rint(flat, out=flat)
    flat /= _STEPS_PER_SD
    flat[missing] = np.nan
    return flat, round(float(shrinks.mean() / np.median(spreads[varied])), 6)
