"""A small matrix and a call for each null."""

import numpy as np

from tests.support import real_noise
from tests.support.helpers import FOUR_SIZES
from tests.support.matrices import noise

ROWS, COLUMNS = tuple("abacabbcaab"), tuple("xxyxyyx")
SHAPE = len(ROWS), len(COLUMNS)
GAPS = noise(SHAPE, 5) > 1.3
QUICK = {"sizes": FOUR_SIZES, "restarts": 1, "n_resamples": 23, "rng": 5}
GENERATOR = np.random.default_rng
CASES = {
    "strata": (real_noise.batches, {"row_strata": ROWS, "column_strata": COLUMNS}),
    "margins": (real_noise.uneven_binary, {"permute": "margins"}),
    "pearson": (real_noise.uneven_counts, {"transform": "pearson"}),
    "flip-rows": (real_noise.batches, {"permute": "flip-rows", "row_strata": ROWS}),
    "controls": (real_noise.batches, {"control_rows": [i % 2 == 0 for i in range(len(ROWS))]}),
    "flip-columns": (real_noise.batches, {"permute": "flip-columns", "alpha": 0.1}),
}


def case(name):
    make, options = CASES[name]
    return make(GENERATOR(0), SHAPE), options | QUICK
