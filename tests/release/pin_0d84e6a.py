"""Wrote the files in tests/release/0d84e6a, with that commit installed. They are never rewritten.

Copy tests/release into a checkout of it, and run `python -m tests.release.pin_0d84e6a FOLDER`.
"""

import json
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

import gpu_scan as gs
from gpu_scan.running.run import Run
from gpu_scan.running.workers import Threads
from tests.release import calls_0d84e6a as calls
from tests.release.pin import interrupting


def write_answers(folder):
    groups = calls.found("biclusters")
    answers = {
        "detect": {name: calls.whole_answer(calls.detected(name)) for name in calls.DETECT},
        "blocks": {name: calls.answers(calls.found(name)) for name in calls.BLOCKS},
        "sheets": {name: calls.from_a_sheet(name) for name in calls.SHEETS},
        "enrichment": calls.enrichments(groups),
        "members": calls.as_data(groups.members()),
        "marks": calls.marks(calls.annotated(groups)),
        "tissue": calls.tissue_groups(),
    }
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")


def write_finished(folder):
    for name in ("fast", "controls in pairs", "controls by a column", "two views", "confirmed"):
        calls.detected(name).save(folder / f"result-{name.replace(' ', '-')}.json")
    for name in ("biclusters", "controls"):
        calls.found(name).save(folder / f"results-{name}.json")
    calls.found("biclusters").save(folder / "results.csv")
    gs.calibrate(calls.SHAPE, sizes="fast", n_resamples=39, rng=2).save(folder / "calibration.npz")
    calls.annotated(calls.found("biclusters")).write_h5ad(folder / "annotated.h5ad")


def write_pickles(folder):
    things = {name: calls.detected(name) for name in ("controls", "controls, nothing", "confirmed")}
    things |= {
        "biclusters": calls.found("biclusters"),
        "calibration": gs.calibrate(calls.SHAPE, sizes="fast", n_resamples=39, rng=2),
        "family": gs.calibrate(calls.SHAPE, null="normal", sizes=(3, 3), n_resamples=39, rng=2),
        "scan": gs.scan(np.stack([calls.MATRICES["planted"]] * 2), [(2, 2), (3, 4)], rng=1),
    }
    with_texts = {name: (thing, repr(thing)) for name, thing in things.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(with_texts, 4))
    # A frame from read_matrix holds one of the package's classes in its attrs.
    pd.concat([calls.SHEET["batch"], calls.MATRICES["labelled"]], axis=1).to_csv(folder / "x.csv")
    attrs = gs.read_matrix(folder / "x.csv", drop_columns="batch").attrs
    (folder / "attrs.pickle").write_bytes(pickle.dumps(attrs, 4))
    (folder / "x.csv").unlink()


def write_unfinished(folder):
    Threads.seconds_per_range = 1e-4
    for name in calls.UNFINISHED:
        path = folder / f"unfinished-{name.replace(' ', '-')}.npz"
        stop = interrupting(Run, "_advance", lambda run: len(run.state.null) >= 10)
        with stop, suppress(KeyboardInterrupt):
            calls.detected(name, batch=4, checkpoint=path)
    for name in calls.UNFINISHED_BLOCKS:
        runs = []

        def in_the_flips(run, runs=runs):
            runs.extend({run} - set(runs))
            return len(runs) == 2 and len(run.state.null) >= 10

        with interrupting(Run, "_advance", in_the_flips), suppress(KeyboardInterrupt):
            calls.found(name, batch=4, checkpoint=folder / f"unfinished-blocks-{name}.npz")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()
    for write in (write_answers, write_finished, write_pickles, write_unfinished):
        write(target)
