"""This checkout and a release, each in a process of its own, timed in turns."""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from importlib import metadata

import numpy as np

from benchmarks.harness import ROOT, environment, named, row, table

RELEASE = "fae2f68"
AVX2 = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}
_SERVER = """
import hashlib, sys, time, warnings
import numpy as np, gpu_scan as gs
warnings.simplefilter("ignore")
import functools
noise = functools.cache(lambda shape: np.random.default_rng(0).normal(size=shape))
@functools.cache
def planted(shape, block, signal, seed):
    return gs.simulate(shape, block, signal * gs.critical_theta(shape, block), rng=seed)[0]
for line in sys.stdin:
    began = time.perf_counter()
    result = eval(line)
    seconds = time.perf_counter() - began
    answer = getattr(result, "null_distribution", b"")
    print(seconds, hashlib.sha256(answer).hexdigest(), flush=True)
"""


def release_python(release=RELEASE):
    """A release, with this environment's NumPy and Numba."""

    def install(pip):
        archive = subprocess.check_output(["git", "archive", release], cwd=ROOT)
        with (
            tempfile.TemporaryDirectory() as source,
            tarfile.open(fileobj=io.BytesIO(archive)) as tar,
        ):
            tar.extractall(source)
            pip(source, *(f"{name}=={metadata.version(name)}" for name in ("numpy", "numba")))

    return environment(release, install)


@contextmanager
def timer(python, **variables):
    """A function from the text of a call to its seconds and a digest of its answer."""
    with (
        tempfile.TemporaryDirectory() as elsewhere,
        subprocess.Popen(
            [python, "-c", _SERVER],
            cwd=ROOT if python == sys.executable else elsewhere,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": ""} | variables,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as process,
    ):

        def timed(call):
            print(call, file=process.stdin, flush=True)
            seconds, answer = process.stdout.readline().split()
            return float(seconds), answer

        yield timed


def call(shape, sizes, n_jobs=1, n_resamples=999):
    return (
        f"gs.detect(noise({shape}), sizes={sizes!r}, n_resamples={n_resamples}, rng=0, "
        f"backend='numba', n_jobs={n_jobs})"
    )


def _in_turns(theirs, ours, shape, old, new, turns):
    """Our calls stand on each side of the release's, which evens out a machine's drift."""
    theirs(call(shape, (2, 2), 1, 1))
    ours(call(shape, new if new == "fast" else (2, 2), 1, 1))
    runs = [ours(call(shape, new))]
    for _ in range(turns):
        runs += theirs(call(shape, old)), ours(call(shape, new))
    before, now = (np.mean([seconds for seconds, _ in runs[i::2]]) for i in (1, 0))
    return before, now, len({answer for _, answer in runs}) == 1


def fast():
    table("One core", f"Lean, {RELEASE}", "Fast", "Faster by")
    with timer(release_python()) as theirs, timer(sys.executable) as ours:
        for shape, turns in ((200, 100), 21), ((3000, 150), 3), ((20_000, 500), 1):
            before, now, _ = _in_turns(theirs, ours, shape, "lean", "fast", turns)
            row(named(shape), f"{before:.2f} s", f"{now:.2f} s", f"{before / now:.2f}×")


def automatic():
    """Each matrix is made, and each process is warm, before the clock runs."""
    release = "0d84e6a"
    table("One core", "Signal, × critical", f"{release}, B = 999", '`"auto"`', "Faster by")
    with timer(release_python(release)) as theirs, timer(sys.executable) as ours:
        for shape, block, signal, sizes, count in (
            ((200, 100), (10, 15), 2, None, 30),
            ((200, 100), (10, 15), 0, None, 200),
            ((20_000, 500), (200, 30), 1.5, "fast", 2),
        ):
            runs = []
            for seed in range(count):
                X = f"planted({shape}, {block}, {signal}, {seed})"
                form = f"gs.detect({X}, sizes={sizes!r}, n_resamples=%r, rng={seed}, n_jobs=1)"
                theirs(form % 1 if not seed else f"gs.detect({X}[:2, :2], n_resamples=1)")
                ours(form % "auto")
                runs.append([theirs(form % 999)[0], ours(form % "auto")[0]])
            before, now = np.mean(runs, axis=0)
            name = f"{named(shape)}, {sizes or 'the net'}"
            row(name, signal, f"{before:.3g} s", f"{now:.3g} s", f"{before / now:.1f}×")


def threads():
    """Two separate one-thread calls at once show what the machine's second core can give."""
    table("Fast", "One thread", "Two", "Faster by", "Two processes do more by")
    with timer(sys.executable) as ours, timer(sys.executable) as twin, ThreadPoolExecutor() as pool:
        for shape, turns in ((200, 100), 15), ((3000, 150), 9), ((20_000, 500), 2):
            alone, shared, runs = call(shape, "fast", 1), call(shape, "fast", 2), []
            for process in ours, twin:
                process(call(shape, "fast", 1, 1))
            for _ in range(turns):
                one, two, beside = ours(alone)[0], ours(shared)[0], pool.submit(twin, alone)
                runs.append([one, two, (ours(alone)[0] + beside.result()[0]) / 4])
            one, two, apart = np.median(runs, axis=0)
            gains = f"{one / two:.2f}×", f"{one / apart:.2f}×"
            row(named(shape), f"{one:.2f} s", f"{two:.2f} s", *gains)


def processors():
    table("One core", "Instructions", RELEASE, "Now", "Faster by", "Same answer")
    for target, variables in ("AVX2", AVX2), ("this processor's", {}):
        with (
            timer(release_python(), **variables) as theirs,
            timer(sys.executable, **variables) as ours,
        ):
            for shape, sizes, turns in (
                ((200, 100), None, 9),
                ((200, 100), "lean", 15),
                ((3000, 150), "lean", 2),
            ):
                before, now, same = _in_turns(theirs, ours, shape, sizes, sizes, turns)
                figures = f"{before:.2f} s", f"{now:.2f} s", f"{before / now:.2f}×"
                name = f"{named(shape)}, {sizes or 'the net'}"
                row(name, target, *figures, "yes" if same else "NO")


def first_call():
    def wait(python):
        with tempfile.TemporaryDirectory() as empty, timer(python, NUMBA_CACHE_DIR=empty) as timed:
            return timed("gs.detect(noise((200, 100)), rng=0)")[0]

    before, now = np.mean(
        [[wait(release_python()), wait(sys.executable)] for _ in range(3)], axis=0
    )
    table("The first default call, 200 × 100", RELEASE, "Now", "Share")
    row("With an empty cache", f"{before:.1f} s", f"{now:.1f} s", f"{now / before:.2f}")
