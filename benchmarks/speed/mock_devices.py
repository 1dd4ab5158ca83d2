"""Batching on mock devices, which keep their own clock: python -m benchmarks.speed.mock_devices"""

from itertools import product

from benchmarks.harness import row, table
from gpu_scan.cli.benchmark import NULLS
from tests.support.mock_devices import DEVICES, LATENCIES, PLACES, run


def main():
    plain = [{"n_resamples": count} for count in (99, 99_999)]
    plain += [{"n_resamples": count, "null": null} for null in NULLS for count in (999, 4999)]
    stopping = [{"n_resamples": 99_999, "stop_after": h} for h in (1, 10, 100, 1000, 10_000)]
    table("Latency of 1 ms to 5 s in", "Worst ratio to the best batching", "With `stop_after`")
    for place in PLACES:
        worst = (
            max(
                run(latency, *device, place, **options)[0]
                for latency, device, options in product(LATENCIES, DEVICES, runs)
            )
            for runs in (plain, stopping)
        )
        row(place, *(f"{ratio:.2f}×" for ratio in worst))


if __name__ == "__main__":
    main()
