"""Speed and memory, as ratios measured in one run.

python -m benchmarks.speed.ratios [SECTION ...]
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from concurrent.futures import ThreadPoolExecutor, wait
from functools import partial

import numpy as np
from scipy.stats import permutation_test

import gpu_scan as gs
from benchmarks.harness import in_new_process, in_turns, named, row, run_sections, seconds, table
from benchmarks.speed.interpreter_lock import share_held
from benchmarks.speed.large import genome, searches, tissue
from benchmarks.speed.release import automatic, fast, first_call, processors, threads
from gpu_scan.backends.registry import host_backend
from gpu_scan.cli.benchmark import noise_problem
from gpu_scan.running.workers import tally_range
from gpu_scan.stats.tally import keep_sums
from tests.support.matrices import noise
from tests.support.plain_loop import plain_scan, plain_scan_seconds

SHAPE = (200, 100)
X = noise(SHAPE)
RNG = np.random.default_rng(0)
detect = partial(gs.detect, rng=0, backend="numba", n_jobs=1, progress=False)


def warm_up():
    detect(X, n_resamples=19)


def headline():
    warm_up()
    plain = partial(plain_scan, X, gs.size_net(SHAPE), RNG)
    times = in_turns(5, plain=plain, one=partial(detect, X), two=partial(detect, X, n_jobs=2))
    numpy = in_turns(1, before=plain, ours=partial(detect, X, backend="numpy"), after=plain)
    table("200 × 100", "Plain loop, one matrix", "Ours, B = 999", "Ratio")
    plain_seconds, one, two = (round(np.median(turns), 2) for turns in times.values())
    beside_numpy, slow = round((numpy["before"] + numpy["after"])[0] / 2, 2), numpy["ours"][0]
    for name, theirs, ours in ("Numba", plain_seconds, one), ("NumPy", beside_numpy, slow):
        row(f"{name}, one core", f"{theirs:.2f} s", f"{ours:.2f} s", f"{999 * theirs / ours:,.0f}×")
    print(f"\nNumba on two threads takes {two:.2f} s: {one / two:.2f}× as fast as on one.")


def lock():
    warm_up()
    held = []
    for count in 999, 9999:
        began = time.perf_counter()
        share = share_held(partial(detect, X, n_resamples=count))
        held.append((time.perf_counter() - began) * np.array([1, share]))
    table("200 × 100, one core", "Time", "With the interpreter lock held", "Share")
    for name, (whole, part) in (
        ("A whole call, B = 999", held[0]),
        ("A whole call, B = 9,999", held[1]),
        ("The 9,000 further permutations", held[1] - held[0]),
    ):
        row(name, f"{whole * 1e3:,.0f} ms", f"{part * 1e3:.0f} ms", f"{part / whole:.1%}")


def shapes():
    warm_up()
    table("Shape", "Plain loop, a matrix", "Numba, a permutation", "Ratio")
    for shape in (189, 500), (2308, 63), (63, 2308):
        Y = noise(shape)
        plain = partial(plain_scan_seconds, Y, gs.size_net(shape), RNG)
        before, ours, after = plain(), seconds(detect, Y) / 999, plain()
        theirs, ours = round((before + after) / 2, 1), round(ours, 4)
        row(named(shape), f"{theirs:.1f} s", f"{ours * 1e3:.1f} ms", f"{theirs / ours:,.0f}×")

    tall, wide = (host_backend("numba")(noise_problem(shape)) for shape in ((2308, 63), (63, 2308)))
    times = in_turns(
        9,
        **{
            name: partial(tally_range, b, None, keep_sums, 1, 9)
            for name, b in (("tall", tall), ("wide", wide))
        },
    )
    print(f"\n63 × 2,308 costs {np.median(times['wide'] / times['tall']):.2f}× its transpose.")

    def statistic(cells):
        return plain_scan(cells.reshape(SHAPE), [(10, 15)], RNG)[0]

    scipy = partial(
        permutation_test,
        (X.ravel(),),
        statistic,
        permutation_type="pairings",
        n_resamples=5000,
        batch=100,
    )
    times = in_turns(1, scipy=scipy, ours=partial(detect, X, sizes=(10, 15), n_resamples=5000))
    (theirs,), (ours,) = times.values()
    print(
        f"One known size, 10 × 15, B = 5,000: SciPy {theirs:.1f} s, "
        f"ours {ours:.2f} s, {theirs / ours:.1f}×."
    )


def quality():
    table(
        "Sum found, against the plain loop's",
        "Matrices",
        "Mean over sizes of the ratio",
        "Ratio of totals",
    )
    for shape, sizes, count in (SHAPE, None, 10), (SHAPE, (10, 15), 200), ((2000, 60), None, 1):
        stack = noise((count, *shape))
        found = gs.scan(stack, sizes, rng=0)
        ours, plain = found.statistics, np.array([plain_scan(Y, found.sizes, RNG) for Y in stack])
        name = f"{named(shape)}, {'the net' if sizes is None else named(sizes)}"
        row(
            name,
            count,
            f"{(ours.mean(0) / plain.mean(0)).mean():.3f}",
            f"{ours.sum() / plain.sum():.3f}",
        )


PEAK = """
import dataclasses, gpu_scan as gs
from gpu_scan.search.plan import SEARCHES
from benchmarks.harness import peak_megabytes
from tests.support.matrices import noise
SEARCHES[1] = dataclasses.replace(SEARCHES[1], pilot={pilot})
gs.detect(noise({shape}), n_resamples={count}, rng=0, backend="numba", alpha=0.5)
print(peak_megabytes())
"""


def peak(shape, count, pilot=128):
    return float(in_new_process(PEAK.format(shape=shape, count=count, pilot=pilot))[0])


def growth():
    """Memory does not depend on the pilot's length, so it is cut to 2 to spare many minutes."""
    make_backend = host_backend("numba")
    counts = {SHAPE: 100, (2000, 100): 8, (200, 1000): 8, (20_000, 500): 1}
    backends = [make_backend(noise_problem(shape)) for shape in counts]
    turns = in_turns(
        3,
        **{
            named(shape): partial(tally_range, backend, None, keep_sums, 1, 1 + count)
            for (shape, count), backend in zip(counts.items(), backends, strict=True)
        },
    )
    each = np.round(1e3 * np.median(list(turns.values()), axis=1) / list(counts.values()), 2)
    work = [backend.cells.size * len(backend.sizes) for backend in backends]
    against = "Time, against 200 × 100", "Cells × sizes, against it"
    table("Shape", "Sizes", "A permutation", *against, "Peak memory")
    for i, (shape, count) in enumerate(counts.items()):
        ratios = f"{each[i] / each[0]:,.1f}×", f"{work[i] / work[0]:,.1f}×"
        memory = f"{peak(shape, 2 * count, 2):,.0f} MB"
        row(named(shape), len(backends[i].sizes), f"{each[i]:,.2f} ms", *ratios, memory)
    few, many = peak((2000, 100), 200), peak((2000, 100), 2000)
    print(f"\nPeak memory at 2,000 × 100: {few:.0f} MB at B = 200, {many:.0f} MB at B = 2,000.")


def breakdown():
    subprocess.run([sys.executable, "-m", "benchmarks.speed.breakdown"], check=True)


MILLION = """
import time, numpy as np, gpu_scan as gs
from benchmarks.harness import peak_megabytes
from tests.support.matrices import noise
from gpu_scan.running.run import Run
marks, advance = [], Run._advance
def marking(self, state, count):
    advance(self, state, count)
    marks.append((len(state.null), time.perf_counter(), peak_megabytes()))
Run._advance = marking
gs.detect(noise((12, 10)), n_resamples=1e6, restarts=1, rng=0, backend="numba")
done, clock, memory = np.transpose(marks)
edges = np.linspace(0, 1e6, 5)
print(*(250_000 / np.diff(np.interp(edges, done, clock))), *np.interp([1e5, 1e6], done, memory))
"""


def long_runs():
    from distributed import Client, LocalCluster

    from gpu_scan.running.checkpoint import ProgressFile

    both = partial(detect, X, n_jobs=2)
    calibration = gs.calibrate(SHAPE, n_resamples=2000, rng=0, backend="numba", progress=False)
    table("Measure", "Result")
    times = in_turns(5, full=both, calibrated=partial(both, calibration=calibration))
    full, calibrated = map(np.median, times.values())
    row(
        "A calibrated test, against B = 999 on two threads",
        f"{calibrated * 1e3:.0f} ms, {calibrated / full:.1%}",
    )

    # Two runs differ by more than this cost, so the writes themselves are timed.
    writes, write = [], ProgressFile._write
    ProgressFile._write = lambda *arguments: writes.append(seconds(write, *arguments))
    with tempfile.TemporaryDirectory() as folder:
        whole = seconds(both, n_resamples=5000, checkpoint=os.path.join(folder, "run"))
    ProgressFile._write = write
    row(
        "Writing checkpoints, in a B = 5,000 run",
        f"{len(writes)} writes, {sum(writes) / whole:.2%} of its time",
    )

    settings = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(**settings) as cluster, Client(cluster) as client:
        both(client=client)
        long = partial(both, n_resamples=8000)
        times = in_turns(2, threads=long, dask=partial(long, client=client))
    row(
        "Dask on two processes, against two threads, B = 8,000",
        f"{times['threads'].sum() / times['dask'].sum():.0%} of the speed",
    )

    with (
        LocalCluster(**settings | {"n_workers": 0}) as cluster,
        Client(cluster) as client,
    ):
        cluster.adapt(minimum=0, maximum=4)
        counts, began = [], time.perf_counter()
        with ThreadPoolExecutor(1) as pool:
            running = pool.submit(both, n_resamples=30_000, client=client)
            while not wait([running], 0.2).done:
                counts.append((len(client.nthreads()), began - time.perf_counter()))
    most, reached = max(counts)
    same = np.array_equal(running.result().null_distribution[:999], both().null_distribution)
    row(
        "Dask under `adapt(0, 4)`, B = 30,000",
        f"{most} workers after {-reached:.0f} s, {'the same' if same else 'ANOTHER'} answer",
    )

    *rates, early, late = map(float, in_new_process(MILLION))
    row(
        "B = 1,000,000 on 12 × 10: permutations a second, by quarter",
        ", ".join(f"{rate:,.0f}" for rate in rates),
    )
    row("Its peak memory at 100,000 and at 1,000,000", f"{early:.0f} MB, {late:.0f} MB")


def waiting():
    timed = "import time; began = time.perf_counter(); {}; print(time.perf_counter() - began)"
    load = timed.format(
        "from gpu_scan.backends.registry import host_backend; "
        "from gpu_scan.cli.benchmark import noise_problem; "
        "host_backend('numba')(noise_problem((9, 9)))"
    )
    table("Wait", "Seconds")
    row("`import gpu_scan`", f"{float(in_new_process(timed.format('import gpu_scan'))[0]):.2f}")
    with tempfile.TemporaryDirectory() as folder:
        for name in "Importing Numba and compiling, the first time", "The same in a later process":
            (waited,) = in_new_process(load, env=os.environ | {"NUMBA_CACHE_DIR": folder})
            row(name, f"{float(waited):.1f}")

    warm_up()
    signal.signal(signal.SIGINT, signal.default_int_handler)
    for backend in ("numba", "numpy"):
        Y, began = noise((5000, 400)), time.perf_counter()
        threading.Timer(3, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            detect(Y, backend=backend, n_jobs=2)
        except KeyboardInterrupt:
            for thread in threading.enumerate():
                if thread.name.startswith("gpu_scan"):
                    thread.join()
        row(
            f"From Ctrl-C until every thread has stopped, 5,000 × 400, {backend}",
            f"{time.perf_counter() - began - 3:.2f}",
        )


if __name__ == "__main__":
    against_release = automatic, fast, threads, processors, first_call
    speed = headline, searches, genome, tissue, lock, shapes, quality, growth, breakdown
    run_sections(__doc__, *speed, long_runs, waiting, *against_release)
