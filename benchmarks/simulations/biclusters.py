"""`biclusters` against its peers on real cancer sets; and its level, on twins and on noise."""

import itertools
import json
import os
import subprocess
import tempfile
import time
from collections import defaultdict
from pathlib import Path

import numpy as np
import pandas as pd

import gpu_scan as gs
from benchmarks import cancer
from benchmarks.harness import environment, named, repeated, row, run_sections, table
from tests.support import real_noise as noises

BLOCKS, RESAMPLES = 8, 199
OURS = "gpu_scan"
# Stopping at the second exceedance changes no decision at level 0.05.
QUICK = {"samples": "rows", "n_resamples": 39, "stop_after": 2, "n_jobs": 1}


def recovery(groups, subtypes):
    """For each subtype, the best Jaccard overlap with any group; averaged."""
    if not len(groups):
        return 0.0
    found, true = np.array(groups, float), np.array([subtypes == s for s in set(subtypes)], float)
    shared = true @ found.T
    return (shared / (true.sum(axis=1)[:, None] + found.sum(axis=1) - shared)).max(axis=1).mean()


def chance(groups, subtypes):
    generator = np.random.default_rng(0)
    return np.mean([recovery(groups, generator.permutation(subtypes)) for _ in range(200)])


def _answers(name, peers, folder):
    """Each method's seconds and groups, and our results."""
    X, subtypes = cancer.load(name)
    path = Path(folder, "table.tsv")
    pd.DataFrame(X.T).add_prefix("s").add_prefix("g", axis=0).to_csv(path, sep="\t")
    print(json.dumps([str(path), len(set(subtypes))]), file=peers.stdin, flush=True)
    theirs = next(json.loads(line) for line in peers.stdout if line.startswith("{"))
    began = time.perf_counter()
    ours = gs.biclusters(
        gs.read_matrix(path), "columns", max_blocks=BLOCKS, n_resamples=RESAMPLES, rng=0, n_jobs=1
    )
    answers = {OURS: (time.perf_counter() - began, ours.column_masks)}
    for method, (seconds, groups) in theirs.items():
        masks = [np.isin(np.arange(len(X)), group) for group in groups]
        if method == "UnPaSt":
            answers["UnPaSt, its first 8 blocks"] = seconds, masks[:BLOCKS]
            method = "UnPaSt, all its blocks"
        answers[method] = seconds, masks
    return answers, ours


def _compare(names):
    """Each method runs warm on one thread, in turns, and reads the same file."""
    python = environment("peers", lambda pip: pip("unpast==0.1.11", "scikit-learn"))
    gs.biclusters(noises.eight_blocks(np.random.default_rng(0), (60, 40)), "rows", rng=0)
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"), "1")
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    script, figures, confirmed = Path(__file__).parents[1] / "peer_groups.py", defaultdict(list), []
    table("Set", "Shape", "Ours", "UnPaSt, 8", "Our groups", "Tied", "Our s", "UnPaSt's s")
    with (
        tempfile.TemporaryDirectory() as folder,
        subprocess.Popen([python, "-I", script], env=os.environ | threads, **pipes) as peers,
    ):
        for name in names:
            (X, subtypes), (answers, ours) = cancer.load(name), _answers(name, peers, folder)
            for method, (seconds, groups) in answers.items():
                scores = recovery(groups, subtypes), chance(groups, subtypes)
                figures[method].append((len(groups), *scores, scores[0] - scores[1], seconds))
            confirmed.append((sum(block.confirmed for block in ours), _has_tie_caveat(ours)))
            a, b = figures[OURS][-1], figures["UnPaSt, its first 8 blocks"][-1]
            row(
                name,
                named(X.shape),
                f"{a[1]:.2f}",
                f"{b[1]:.2f}",
                *confirmed[-1],
                f"{a[4]:.1f}",
                f"{b[4]:.1f}",
            )
    table("Method", "Blocks", "Recovery", "Chance", "Lead", "Seconds a set")
    for method, each in figures.items():
        count, *scores, seconds = np.mean(each, axis=0)
        row(method, f"{count:.1f}", *(f"{score:.3f}" for score in scores), f"{seconds:.1f}")
    some = [tied for count, tied in confirmed if count]
    print(f"\n{len(some)} of {len(names)} have a confirmed block; {sum(some)} of those are tied.")


def _has_tie_caveat(results):
    return any("pairs of values are equal" in c for c in (results.final or results[0]).caveats)


def peers():
    _compare(cancer.to_develop_on())


def held_out():
    """Not for tuning."""
    _compare([name for name in cancer.names() if name not in cancer.to_develop_on()])


def _with_seed(index, seeds):
    X, subtypes = cancer.load(cancer.to_develop_on()[index // seeds])
    options = {"max_blocks": BLOCKS, "n_resamples": RESAMPLES, "n_jobs": 1}
    found = gs.biclusters(X, "rows", rng=1 + index % seeds, **options)
    return recovery(found.row_masks, subtypes), any(block.confirmed for block in found)


def other_seeds(seeds=2):
    outcomes = repeated(_with_seed, len(cancer.to_develop_on()) * seeds, seeds)
    table("Seed", "Recovery", "Sets with a confirmed block")
    for seed, each in enumerate(outcomes.reshape(-1, seeds, 2).swapaxes(0, 1), 1):
        row(seed, f"{each[:, 0].mean():.3f}", int(each[:, 1].sum()))


def _twin(seed, name):
    twin = cancer.twin(np.random.default_rng(seed), cancer.load(name)[0])
    found = gs.biclusters(twin, max_blocks=BLOCKS, rng=seed, **QUICK)
    return len(found) > 0, any(block.confirmed for block in found), _has_tie_caveat(found)


def twins(count=16):
    outcomes = []
    table("Twins of", "Any block", "A confirmed block", "The caveat about ties")
    for name in cancer.to_develop_on():
        outcomes.append(repeated(_twin, count, name))
        row(name, *(f"{share:.2f}" for share in outcomes[-1].mean(axis=0)))
    pooled = np.concatenate(outcomes)
    for tied, words in (False, "with no caveat"), (True, "with it"):
        own = pooled[pooled[:, 2] == tied]
        row(f"all {len(own)} {words}", *(f"{share:.3f}" for share in own.mean(axis=0)))


def _floored(generator, shape):
    return np.maximum(generator.normal(size=shape), generator.normal(size=shape[1]))


NOISES = {
    "normal": lambda generator, shape: generator.normal(size=shape),
    "t₃": lambda generator, shape: generator.standard_t(3, shape),
    "log-normal": lambda generator, shape: generator.lognormal(size=shape),
    "half the values at a floor": _floored,
    "counts, uneven depth": noises.uneven_counts,
    "bulk counts": noises.bulk_counts,
    "counts, half zeros": lambda generator, shape: noises.sparse_counts(generator, shape, 2),
    "counts, nine tenths zeros": noises.sparse_counts,
}


def _noise(seed, name, shape):
    X = NOISES[name](np.random.default_rng(seed), shape)
    return len(gs.biclusters(X, max_blocks=1, confirm=None, rng=seed, **QUICK)) > 0


def noise(count=200):
    shapes = (60, 40), (50, 400)
    table(f"Any block, of {count}", *map(named, shapes))
    for name in NOISES:
        row(name, *(f"{repeated(_noise, count, name, shape).mean():.3f}" for shape in shapes))


def _planted(seed, kind, height):
    """Three blocks, two of which share a third of their samples. One is low."""
    generator, lift = np.random.default_rng(seed), np.zeros((90, 300))
    truth = [(np.s_[:15], np.s_[:20]), (np.s_[10:30], np.s_[20:35]), (np.s_[40:50], np.s_[50:80])]
    for cells, sign in zip(truth, (1, 1, -1), strict=True):
        lift[cells] = sign * height
    X = noises.uneven_counts(generator, lift.shape, lift * 0.6)
    if kind == "normal":
        X = generator.normal(size=lift.shape) + lift
    found = gs.biclusters(X, rng=seed, **QUICK)
    overlaps = np.zeros((len(truth), len(found) + 1))
    for (i, cells), (j, block) in itertools.product(enumerate(truth), enumerate(found)):
        true = np.zeros(lift.shape, bool)
        true[cells] = True
        ours = np.outer(block.block.row_mask, block.block.column_mask)
        overlaps[i, j] = (true & ours).sum() / (true | ours).sum()
    return overlaps.max(axis=1).mean(), len(found) > len(truth), sum(b.confirmed for b in found)


def planted(count=40):
    table(
        "Noise", "Shift, in SDs", "Jaccard, of the cells", "With a fourth block", "Confirmed, of 3"
    )
    for kind, height in itertools.product(("normal", "counts"), (1.5, 2, 4)):
        shares = repeated(_planted, count, kind, height).mean(axis=0)
        row(kind, height, *(f"{share:.2f}" for share in shares))


def _beside_a_group(seed, samples, share):
    X, true = noises.modules_and_a_group(np.random.default_rng(seed), (samples, 120), share)
    found = gs.biclusters(X, max_blocks=BLOCKS, rng=seed, **QUICK)
    is_it = np.array([(true & mask).sum() > (true | mask).sum() / 2 for mask in found.row_masks])
    confirmed = np.array([block.confirmed for block in found])
    return (confirmed & is_it).any(), (confirmed & ~is_it).any()


def beside_a_group(count=40):
    """A module must not be confirmed on the strength of a true group."""
    table("Samples", "The group's share", "It is confirmed", "A module is")
    for case in (50, 0.2), (50, 0.3), (150, 0.1), (150, 0.2), (150, 0.3), (150, 0.4):
        rates = repeated(_beside_a_group, count, *case).mean(axis=0)
        row(*case, *(f"{rate:.2f}" for rate in rates))


def _in_strata(seed, size):
    X = noises.correlated(np.random.default_rng(seed), (96, 30), 0.2)
    options = {"row_strata": np.arange(len(X)) // size, "rng": seed} | QUICK
    found = gs.biclusters(X, max_blocks=3, **options)
    del options["samples"]
    flips = gs.detect(X, permute="flip-rows", sizes="lean", **options)
    return flips.significant, any(block.confirmed for block in found)


def strata(count=60):
    table("Samples in a stratum", '`permute="flip-rows"` rejects', "A block is confirmed")
    for size in 4, 12, 48:
        row(size, *(f"{rate:.2f}" for rate in repeated(_in_strata, count, size).mean(axis=0)))


if __name__ == "__main__":
    run_sections(
        __doc__, peers, held_out, other_seeds, twins, noise, planted, beside_a_group, strata
    )
