"""Shared by tests/ and benchmarks/."""

import pytest

from gpu_scan.backends.cuda import devices


def pytest_runtest_setup(item):
    if item.get_closest_marker("gpu"):
        try:
            devices.load_cupy()
        except devices.NoGPUError as error:
            pytest.skip(f"no GPU: {error}")
