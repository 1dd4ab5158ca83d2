"""Shared by tests/ and benchmarks/."""

import os

import pytest

from gpu_scan.backends.cuda import devices


def pytest_runtest_setup(item):
    if item.get_closest_marker("tensors") and not os.environ.get("GPU_SCAN_TEST_TENSORS"):
        pytest.skip("set GPU_SCAN_TEST_TENSORS=1 to test with torch and JAX")
    if item.get_closest_marker("gpu"):
        try:
            devices.load_cupy()
        except devices.NoGPUError as error:
            pytest.skip(f"no GPU: {error}")
