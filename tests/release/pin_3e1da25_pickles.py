"""Wrote tests/release/3e1da25/objects.pickle, with that commit installed. It is never rewritten.

Run it as `python -P tests/release/pin_3e1da25_pickles.py FILE`.
"""

import pickle
import sys
from pathlib import Path

import numpy as np

import gpu_scan as gs

if __name__ == "__main__":
    X, options = np.random.default_rng(0).normal(size=(30, 20)), {"n_resamples": 39, "rng": 1}
    X[:6, :5] += 4
    result = gs.detect(X, **options)
    things = {"result": result, "results": gs.find_blocks(X, **options), "block": result.block}
    things |= {"scan": gs.scan(X, (2, 2), rng=1), "X": X, "record": result.to_dict()}
    Path(sys.argv[1]).write_bytes(pickle.dumps(things, 4))
