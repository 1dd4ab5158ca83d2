"""Devices with a latency, which keep their own clock."""

import math
from itertools import product
from unittest.mock import patch

import gpu_scan as gs
from gpu_scan.backends.cpu.backend import NumbaBackend
from gpu_scan.backends.cuda.on_device import OnDevice
from tests.support.matrices import noise

LATENCIES = (0.001, 0.03, 1, 5)
DEVICES = list(product((100, 2160, 30_000), (0, 2e-5, 1e-3)))
"""The matrices that fit, and the seconds that each adds to a batch."""
PILOT = 128


def run(latency, capacity, each, **options):
    """A whole test: its time over that of the fewest possible batches, and its batches."""
    batches = []

    def seconds():
        return latency * len(batches) + each * sum(batches)

    class Device(NumbaBackend):
        has_latency = True
        first_work, longest_first_range = OnDevice.first_work, OnDevice.longest_first_range

        def batch_size(self):
            return capacity

        def search(self, stack, sign, numbers):
            batches.append(len(stack))
            return super().search(stack, sign, numbers)

    with (
        patch("gpu_scan.backends.registry.Hardware.open", lambda _, problem: [Device(problem)]),
        patch("gpu_scan.running.workers.perf_counter", seconds),
    ):
        quick = {"sizes": (2, 2), "restarts": 1, "rng": 0, "progress": False}
        needed = PILOT + gs.detect(noise((6, 5)), **quick, **options).n_resamples
    best = latency * (1 + math.ceil(needed / capacity)) + each * (1 + needed)
    return seconds() / best, batches
