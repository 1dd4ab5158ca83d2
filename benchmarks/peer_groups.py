"""The peers' groups of samples. It runs in their own environment, which has no gpu_scan.

Each line of input is a table's path, with genes in rows, and its number of subtypes. Each line of
output is JSON: for every method, its seconds and the samples of each of its blocks.
"""

import contextlib
import json
import logging
import sys
import tempfile
import time
import warnings

import numpy as np
import pandas as pd
from sklearn.cluster import KMeans, SpectralBiclustering
from unpast.run_unpast import unpast

BLOCKS = 8


def by_unpast(path, _):
    with tempfile.TemporaryDirectory() as folder:
        found = unpast(path, out_dir=folder, no_binary_save=True)
    return [sorted(map(int, samples)) for samples in found.get("sample_indexes", [])]


def standard_samples(path):
    X = pd.read_csv(path, sep="\t", index_col=0).to_numpy().T
    return (X - X.mean(axis=0)) / np.where(X.std(axis=0) > 0, X.std(axis=0), 1)


def groups_of(labels):
    return [np.flatnonzero(labels == label).tolist() for label in np.unique(labels)]


def by_spectral(path, count):
    return groups_of(
        SpectralBiclustering(count, random_state=0).fit(standard_samples(path)).row_labels_
    )


def by_k_means(path, count):
    return groups_of(KMeans(count, n_init=10, random_state=0).fit_predict(standard_samples(path)))


def main():
    warnings.simplefilter("ignore")
    logging.disable()
    for line in sys.stdin:
        path, subtypes = json.loads(line)
        answers = {}
        for name, method, count in (
            ("UnPaSt", by_unpast, None),
            ("spectral biclustering, 8 groups", by_spectral, BLOCKS),
            ("spectral biclustering, told the number of subtypes", by_spectral, subtypes),
            ("k-means, 8 groups", by_k_means, BLOCKS),
            ("k-means, told the number of subtypes", by_k_means, subtypes),
        ):
            began = time.perf_counter()
            with contextlib.redirect_stdout(sys.stderr):
                groups = method(path, count)
            answers[name] = time.perf_counter() - began, groups
        print(json.dumps(answers), flush=True)


if __name__ == "__main__":
    main()
