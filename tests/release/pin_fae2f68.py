"""Wrote the files in tests/release/fae2f68, with that commit installed. They are never rewritten.

Copy tests/release into a checkout of it, and run `python -m tests.release.pin_fae2f68 FOLDER`.
"""

import json
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path

import gpu_scan as gs
from gpu_scan.running.run import Run
from gpu_scan.running.workers import Threads
from tests.release import calls_fae2f68 as calls
from tests.release.calls import FEW, PLANTED, normal
from tests.release.pin import interrupting


def write_answers(folder):
    answers = {
        "detect": {name: calls.answer(calls.detected(name)) for name in calls.DETECT},
        "blocks": {name: calls.answers(calls.found(name)) for name in calls.BLOCKS},
        "members": calls.members(),
        "tissue": calls.tissue_blocks(),
        "tables": {name: calls.table(name) for name in calls.TABLES},
    }
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")


def write_finished(folder):
    for name in ("both strata", "margins", "pearson", "flips with gaps", "recalibrated"):
        calls.detected(name).save(folder / f"result-{name.replace(' ', '-')}.json")
    for suffix in ("json", "csv"):
        calls.found("three").save(folder / f"results.{suffix}")


def write_pickles(folder):
    """Users pickle results too, so the modules that hold their classes stay where they are."""
    options, two = {"n_resamples": 19, "rng": 1} | FEW, normal((30, 20), "two", (6, 5), 4)
    two[20:26, 10:15] += 3
    result = gs.detect(PLANTED, **options)
    things = {
        "result": result,
        "results": gs.find_blocks(two, **options),
        "calibration": gs.calibrate(PLANTED.shape, **options),
        "scan": gs.scan(PLANTED, (2, 2), rng=1),
        "block": result.block,
    }
    with_texts = {name: (thing, repr(thing)) for name, thing in things.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(with_texts, 4))


def write_unfinished(folder):
    Threads.seconds_per_range = 1e-4
    for name in calls.UNFINISHED:
        stop = interrupting(Run, "_advance", lambda run: len(run.state.null) >= 10)
        with stop, suppress(KeyboardInterrupt):
            calls.detected(name, batch=4, checkpoint=folder / f"unfinished-{name}.npz")
    for name in calls.UNFINISHED_BLOCKS:
        runs = []

        def in_the_third_test(run, runs=runs):
            runs.extend({run} - set(runs))
            return len(runs) == 3 and len(run.state.null) >= 10

        path = folder / f"unfinished-blocks-{name.replace(' ', '-')}.npz"
        with interrupting(Run, "_advance", in_the_third_test), suppress(KeyboardInterrupt):
            calls.found(name, batch=4, checkpoint=path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()
    for write in (write_answers, write_finished, write_pickles, write_unfinished):
        write(target)
