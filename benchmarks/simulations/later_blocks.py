"""`find_blocks` after its first block.

python -m benchmarks.simulations.later_blocks [SECTION ...]
"""

from itertools import product

from benchmarks.harness import named, repeated, row, run_sections, spelt, table
from tests.support.later_blocks import BY_COLUMN, extra_trial, weak_trial


def spurious():
    count = 400
    table("One 10 × 8 block in 60 × 40", "First block found", "A second reported, of those")
    for family, signal, options in (
        ("normal", 1.25, {}),
        ("normal", 2, {}),
        ("normal", 2, BY_COLUMN),
        ("poisson", 1.25, {}),
        ("poisson", 2, {}),
        ("rademacher", 2, {}),
        ("sparse 0/1", 1.25, {}),
    ):
        found = repeated(extra_trial, count, family, signal, options)
        name = ", ".join(filter(None, [family, f"{signal} × critical", spelt(options)]))
        row(name, f"{(found > 0).sum()} of {count}", f"{(found > 1).sum() / (found > 0).sum():.3f}")


def weak():
    count, ratios = 20, (3, 10, 100)
    table("Strong block", "Options", *(f"{ratio}× as strong: found, Jaccard" for ratio in ratios))
    for strong, scheme, alternative in product(
        ((8, 6), (20, 13)), ({}, BY_COLUMN), ("greater", "two-sided")
    ):
        options = {"alternative": alternative} | scheme
        means = (repeated(weak_trial, count, ratio, strong, options).mean(0) for ratio in ratios)
        row(named(strong), spelt(options), *(f"{found:.2f}, {lap:.2f}" for found, lap in means))


if __name__ == "__main__":
    run_sections(__doc__, spurious, weak)
