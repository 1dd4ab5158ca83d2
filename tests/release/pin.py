"""Wrote the files in tests/release/3e1da25, with that commit installed. They are never rewritten.

Run it as `python -P tests/release/pin.py FOLDER`, so that the installed gpu_scan is the one used.
"""

import json
import runpy
import sys
import warnings
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from unittest.mock import patch

import pandas as pd
from gpu_scan.api.trial import Trial

import gpu_scan as gs
from gpu_scan.cli.main import main
from gpu_scan.running.run import Run
from gpu_scan.running.workers import Threads

calls = SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("calls.py"))))


def interrupting(owner, method, when):
    original = getattr(owner, method)

    def wrapper(self, *arguments):
        if when(self):
            raise KeyboardInterrupt
        return original(self, *arguments)

    return patch.object(owner, method, wrapper)


def write_answers(folder):
    answers = {
        "detect": {name: calls.record(calls.detected(name)) for name in calls.DETECT},
        "calibrated": {n: calls.calibrated(n, calls.calibration(n)) for n in calls.CALIBRATED},
        "finished": {name: calls.finished(name) for name in calls.UNFINISHED},
        "scan": calls.scanned(),
        "study": calls.studied(),
        "tissue": [
            [r.block.rows.tolist(), r.block.columns.tolist()] for r in calls.tissue_blocks()
        ],
    }
    (folder / "answers.json").write_text(json.dumps(answers) + "\n")


def write_unfinished(folder):
    Threads.seconds_per_range = 1e-4
    for name in calls.UNFINISHED:
        done = 50 if name.endswith("pilot") else 128 + 40

        def far_enough(run, done=done):
            return len(run.state.pilot) + len(run.state.null) >= done

        with interrupting(Run, "_advance", far_enough), suppress(KeyboardInterrupt):
            calls.finished(name, checkpoint=folder / f"unfinished-{name}.npz")
    with interrupting(Trial, "pvalue", lambda t: t.replicate), suppress(KeyboardInterrupt):
        calls.studied(checkpoint=folder / "unfinished-study.npz")


def write_finished(folder):
    for name in calls.CALIBRATED:
        calls.calibration(name).save(folder / f"calibration-{name.replace(' ', '-')}.npz")
    for name in ("planted", "bonferroni", "stopped"):
        result = calls.detected("rows" if name == "planted" else name)
        result.save(folder / f"result-{name}.json")
    X = calls.MATRICES["counts"]
    gs.detect(X, calibration=calls.calibration("rank"), rng=3).save(folder / "result-rank.json")
    X = calls.normal((30, 20), "two", (6, 5), 4)
    X[20:26, 10:15] += 3
    frame = pd.DataFrame(X).add_prefix("=c").add_prefix("é", axis=0)
    results = gs.find_blocks(frame, n_resamples=99, alpha=0.01, rng=6)
    results.save(folder / "results.json")
    results.save(folder / "results.csv")
    flags = "--quick --shape 12x9 --blocks 3x3 --net-resamples 19 --bound-resamples 19 --rng 8"
    main(["study", "--out", str(folder / "study"), *flags.split()])
    for picture in (folder / "study").glob("*.png"):
        picture.unlink()


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    target = Path(sys.argv[1])
    target.mkdir()
    for write in (write_answers, write_finished, write_unfinished):
        write(target)
