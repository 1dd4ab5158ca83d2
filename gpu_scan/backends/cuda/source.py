"""The texts that NVRTC compiles."""

from collections.abc import Mapping
from importlib.resources import files

from gpu_scan.backends.cuda.geometry import Geometry
from gpu_scan.search import philox

OPTIONS = ("--std=c++17",)
_DRAWS = "shuffle", "sample", "controls", "flips", "margins", "rotations"

_SHARED_WITH_OTHER_BACKENDS = {
    "PHILOX_ROUNDS": philox.ROUNDS,
    "PHILOX_M0": f"{philox.MULTIPLIERS[0]}u",
    "PHILOX_M1": f"{philox.MULTIPLIERS[1]}u",
    "PHILOX_STEP0": f"{philox.KEY_STEPS[0]}u",
    "PHILOX_STEP1": f"{philox.KEY_STEPS[1]}u",
    "PURPOSE_CELLS": philox.CELLS,
    "PURPOSE_STARTS": philox.STARTS,
    "START_KEY_SHIFT": philox.START_KEY_SHIFT,
}


def draws_source() -> str:
    return _joined({}, "philox", "cells", *_DRAWS)


def search_source(geometry: Geometry) -> str:
    return _joined(geometry.constants(), "philox", "team", "workspace", "sums", "top_k", "climb")


def _joined(constants: Mapping[str, int], *names: str) -> str:
    every = {**_SHARED_WITH_OTHER_BACKENDS, **constants}
    defines = [f"#define {name} ({value})\n" for name, value in every.items()]
    folder = files(__package__) / "kernels"
    texts = [(folder / f"{name}.cu").read_text("utf-8") for name in names]
    return "".join(defines + texts)
