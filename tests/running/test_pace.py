"""Ranges on mock devices with a latency. The clock is the mock's own, so nothing here is timed."""

import pytest

from gpu_scan.cli.benchmark import NULLS
from tests.support.mock_devices import DEVICES, LATENCIES, PLACES, run


@pytest.mark.parametrize("latency", LATENCIES)
@pytest.mark.parametrize(
    "options",
    [
        {"n_resamples": 999},
        {"n_resamples": 9999},
        {"n_resamples": 99_999, "stop_after": 10},
        {"n_resamples": 99_999, "stop_after": 1000},
    ],
    ids=str,
)
def test_a_run_is_within_twice_the_best_batching(latency, options):
    assert max(run(latency, *device, **options)[0] for device in DEVICES) <= 2


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("null", NULLS)
def test_so_is_every_null_wherever_the_latency_lies(null, place):
    for latency, device in zip(LATENCIES[::-1], DEVICES[::-2], strict=False):
        assert run(latency, *device, place, null, n_resamples=1499)[0] <= 2


@pytest.mark.parametrize("place", PLACES)
@pytest.mark.parametrize("latency", [1, 5])
def test_a_default_test_is_three_batches(latency, place):
    assert run(latency, 2160, 0, place)[1] == [1, 128, 999]


@pytest.mark.parametrize("each", [0, 1e-3])
def test_a_long_run_has_full_batches(each):
    assert run(0.001, 2160, each, n_resamples=9999)[1] == [1, 128, *[2160] * 4, 1359]


def test_slow_batches_are_kept_to_seconds_unless_the_user_chooses_them():
    assert max(run(0.01, 2160, 0.1)[1][2:]) <= 100
    assert run(0.01, 2160, 0.1, batch=500)[1] == [1, 128, 500, 499]
