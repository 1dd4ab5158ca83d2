"""Batching on mock devices, which keep their own clock: python -m benchmarks.speed.mock_devices"""

from itertools import product

from benchmarks.harness import row, table
from tests.support.mock_devices import DEVICES, LATENCIES, run


def main():
    plain = [{"n_resamples": count} for count in (99, 999, 9999, 99_999)]
    stopping = [{"n_resamples": 99_999, "stop_after": h} for h in (1, 10, 100, 1000, 10_000)]
    table("Latency", "Worst ratio to the best batching", "With `stop_after`")
    for latency in LATENCIES:
        worst = (
            max(run(latency, *device, **options)[0] for device, options in product(DEVICES, runs))
            for runs in (plain, stopping)
        )
        row(f"{latency:g} s", *(f"{ratio:.2f}×" for ratio in worst))


if __name__ == "__main__":
    main()
