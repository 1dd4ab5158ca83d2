"""Devices with a latency, which keep their own clock."""

import math
import warnings
from itertools import product
from unittest.mock import patch

import gpu_scan as gs
from gpu_scan.backends.cpu.backend import NumbaBackend
from gpu_scan.backends.cuda.on_device import OnDevice
from gpu_scan.cli.benchmark import NULLS, example
from tests.support.matrices import noise

LATENCIES = (0.001, 0.03, 1, 5)
DEVICES = list(product((100, 2160, 30_000), (0, 2e-5, 1e-3)))
"""The matrices that fit, and the seconds that each adds to a batch."""
PLACES = {"the search": (0, 1), "the draw": (1, 0), "both": (1, 1)}
"""Where the latency lies."""
QUICK = {"sizes": (2, 2), "restarts": 1, "rng": 0, "progress": False}


def run(latency, capacity, each, place="the search", null=None, **options):
    """A whole test: its time over that of the fewest possible batches, and its batches.

    Each view's draw and each search pays its latency. A fifth of `each` is spent drawing.
    """
    X, options = (noise((6, 5)), options) if null is None else _of(null, options)
    in_draw, in_search = (latency * share for share in PLACES[place])
    draws, searches, views = [], [], []

    def seconds():
        waits = in_draw * len(draws) + in_search * len(searches)
        return waits + each * (0.2 * sum(draws) + 0.8 * sum(searches))

    class Device(NumbaBackend):
        has_latency = True
        first_work, longest_first_range = OnDevice.first_work, OnDevice.longest_first_range

        def batch_size(self):
            return capacity

        def draw(self, numbers, view=0):
            draws.append(len(numbers))
            return super().draw(numbers, view)

        def search(self, stack, sign, numbers):
            searches.append(len(stack))
            return super().search(stack, sign, numbers)

    def opened(_, problem):
        views.append((len(problem.views), problem.plan.pilot))
        return [Device(problem)]

    with (
        patch("gpu_scan.backends.registry.Hardware.open", opened),
        patch("gpu_scan.running.workers.perf_counter", seconds),
        warnings.catch_warnings(),
    ):
        warnings.simplefilter("ignore", gs.ScanWarning)
        used = gs.detect(X, **QUICK | options).n_resamples
    ((count, pilot),) = views
    batches = math.ceil((pilot + used) / capacity)
    best = in_draw * batches + in_search * (1 + batches) + each * (0.8 + pilot + used)
    return seconds() / (count * best), searches[::count]


def _of(null, options):
    """The smallest matrix that keeps this null's own draw, since the clock is not the real one."""
    X, own = example(null, (32, 32) if NULLS[null].get("sizes") else (8, 6))
    return X, own | options
