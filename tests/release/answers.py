"""The pinned answers, and how a fresh one is held to them."""

import json
import re
from pathlib import Path

import pytest

PINNED = Path(__file__).with_name("3e1da25")
ANSWERS = json.loads((PINNED / "answers.json").read_text())
LATER_ANSWERS = json.loads((PINNED.with_name("fae2f68") / "answers.json").read_text())
# These pass through logarithms or SciPy's special functions, whose last bits vary by machine.
ROUNDED = {"score", "pvalue_interval", "mean", "statistics", "theta"}
# With a bound these may be powers of ten, whose last bit varies with NumPy's version.
POWERS_OF_TEN = {"size_pvalues", "adjusted_pvalues", "bonferroni_pvalue"}
POWERS_OF_TEN |= {"pvalue", "pvalue_bound", "pvalue_floor"}
# Blocks that were not the reason for their rejection. The rest of each answer stands.
CORRECTED = [
    ANSWERS["calibrated"]["rank"][0]["block"],
    LATER_ANSWERS["detect"]["ranked strata"]["block"],
    LATER_ANSWERS["detect"]["flips with gaps"]["block"],
    LATER_ANSWERS["blocks"]["by column"][2]["block"],
]


def as_released(thing):
    """Its printout, less the two lines that have been added since."""
    return re.sub(r"\n  (one-sided|variables) .*", "", repr(thing))


def without_las_scores(released_text):
    """Printouts no longer give it."""
    return re.sub(r"; LAS score -?[\d.]+", "", released_text)


def misleads(record):
    lengths = zip(record["block"]["shape"], record["shape"], strict=True)
    silly = any(k in (1, length) for k, length in lengths) or record["block"]["score"] < 0
    return record["significant"] and silly


def without_its_block(fresh, pinned):
    """A stored result keeps the block that it had. A fresh one must have a better."""
    if fresh["block"] == pinned["block"] and "versions" in pinned:
        return pinned
    assert misleads(pinned) and not misleads(fresh)
    return {k: v for k, v in pinned.items() if k not in ("block", "effect", "confidence")}


def assert_holds(fresh, pinned, exactly=True):
    """Everything pinned is unchanged. New keys may stand beside it."""
    if isinstance(pinned, dict):
        if pinned.get("block") in CORRECTED:
            pinned = without_its_block(fresh, pinned)
        if pinned.get("significant") is False and pinned.get("kind") == "correlated module":
            # A test that found nothing is no module.
            pinned = pinned | {"kind": "block"}
        for name, value in pinned.items():
            if name in POWERS_OF_TEN and pinned.get("log10_pvalue_bound") is not None:
                assert fresh[name] == pytest.approx(value, rel=1e-14, abs=0)
            else:
                assert_holds(fresh[name], value, name not in ROUNDED)
    elif isinstance(pinned, list) and pinned and isinstance(pinned[0], dict):
        for pair in zip(fresh, pinned, strict=True):
            assert_holds(*pair)
    else:
        assert fresh == (pinned if exactly else pytest.approx(pinned, rel=1e-11, abs=1e-11))
