"""The text that NVRTC compiles."""

from importlib.resources import files

from gpu_scan.search import philox

OPTIONS = ("--std=c++17",)


def kernel_source() -> str:
    """kernels.cu, after the constants that it shares with the other backends."""
    constants = {
        "PHILOX_ROUNDS": philox.ROUNDS,
        "PHILOX_M0": f"{philox.MULTIPLIERS[0]}u",
        "PHILOX_M1": f"{philox.MULTIPLIERS[1]}u",
        "PHILOX_STEP0": f"{philox.KEY_STEPS[0]}u",
        "PHILOX_STEP1": f"{philox.KEY_STEPS[1]}u",
        "PURPOSE_CELLS": philox.CELLS,
        "PURPOSE_STARTS": philox.STARTS,
        "START_KEY_SHIFT": philox.START_KEY_SHIFT,
    }
    defines = "".join(f"#define {name} {value}\n" for name, value in constants.items())
    return defines + files(__package__).joinpath("kernels.cu").read_text(encoding="utf-8")
