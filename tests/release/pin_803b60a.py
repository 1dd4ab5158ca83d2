"""Wrote the files in tests/release/803b60a, with that commit installed. They are never rewritten.

Copy tests/release into a checkout of it, and run `python -m tests.release.pin_803b60a FOLDER`.
"""

import json
import pickle
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from unittest.mock import patch

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.running.run import Run
from gpu_scan.running.workers import Threads
from tests.release import calls_803b60a as calls
from tests.release.calls_0d84e6a import answers, whole_answer


def write_answers(folder):
    pinned = {
        "detect": {name: whole_answer(calls.detected(name)) for name in calls.DETECT},
        "blocks": {name: answers(calls.found(name)) for name in calls.BLOCKS},
        "copies": {name: calls.copies(name) for name in calls.COPIES},
        "stack": calls.of_the_stack(),
        "placed": {name: calls.placed(calls.found(name), name) for name in calls.PLACED},
    }
    (folder / "answers.json").write_text(json.dumps(pinned) + "\n")


def write_finished(folder):
    for name in calls.SAVED:
        calls.detected(name).save(folder / f"result-{calls.file_name(name)}.json")
    for name in calls.SAVED_BLOCKS:
        calls.found(name).save(folder / f"results-{name}.json")
    calls.predicted(calls.found("groups")).write_h5ad(folder / "predicted.h5ad")
    calls.new_samples("groups").to_csv(new := folder / "new.csv")
    files = folder / "results-groups.json", new, "--out", folder / "predictions.csv"
    main(["predict", *map(str, files)])
    new.unlink()


def write_pickles(folder):
    things = {name: calls.detected(name) for name in calls.SAVED}
    things |= {f"blocks: {name}": calls.found(name) for name in ("groups", "subsample")}
    things["scan"] = gs.scan(calls.STACK, [(2, 2), (4, 3)], alternative="two-sided", rng=1)
    with_texts = {name: (thing, repr(thing)) for name, thing in things.items()}
    (folder / "objects.pickle").write_bytes(pickle.dumps(with_texts, 4))


def write_unfinished(folder):
    Threads.seconds_per_range, advance = 1e-4, Run._advance

    def until_far_enough(run, *arguments):
        if len(run.state.null) >= 10 or len(run.state.pilot) > 150:
            raise KeyboardInterrupt
        advance(run, *arguments)

    for function, prefix, names in (
        (calls.detected, "unfinished", calls.UNFINISHED),
        (calls.found, "unfinished-blocks", calls.UNFINISHED_BLOCKS),
    ):
        for name in names:
            with patch.object(Run, "_advance", until_far_enough), suppress(KeyboardInterrupt):
                function(name, batch=4, checkpoint=folder / f"{prefix}-{calls.file_name(name)}.npz")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()
    for write in (write_answers, write_finished, write_pickles, write_unfinished):
        write(target)
