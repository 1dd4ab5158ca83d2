"""Which CuPy to install, from the device, the driver and what is there already."""

import re
import subprocess
from importlib import metadata

_LEAST_CUPY = 13
_FOR_CONDA = "conda update -c conda-forge cupy or, if you built it yourself, build it again"
_NEEDS = {13: (7.5, 580), 12: (6.0, 525)}
"""For each CUDA, the least compute capability and driver."""


def installed_builds() -> dict[str, str]:
    """Each distribution of CuPy, and its version."""
    found = ((package.metadata["Name"] or "", package) for package in metadata.distributions())
    return {
        name.lower().replace("_", "-"): package.version
        for name, package in found
        if re.fullmatch(r"cupy([-_]cuda\w+)?", name, re.IGNORECASE)
    }


def oldest_device() -> tuple[float, int] | None:
    """Its compute capability, and the driver's version. CuPy may be absent, so it is not asked."""
    query = ["nvidia-smi", "--query-gpu=compute_cap,driver_version", "--format=csv,noheader"]
    try:
        listed = subprocess.run(query, capture_output=True, text=True, timeout=10).stdout
    except (OSError, subprocess.SubprocessError):
        return None
    rows = re.findall(r"^(\d+\.\d+), *(\d+)", listed, re.MULTILINE)
    return min(((float(capability), int(driver)) for capability, driver in rows), default=None)


def advice() -> str:
    device, builds = oldest_device(), installed_builds()
    usable = [
        cuda
        for cuda, (capability, driver) in _NEEDS.items()
        if device is None or (device[0] >= capability and device[1] >= driver)
    ]
    if not usable:
        return (
            "gpu_scan needs compute capability 6.0 and driver 525 or later, and this machine has "
            "{} and {}. Update the driver, or use backend='numba'.".format(*device or ())
        )
    if len(builds) == 1:
        ((name, version),) = builds.items()
        # Plain "cupy" is conda's or a build from source, which was made to fit this machine.
        if name in ("cupy", *(f"cupy-cuda{cuda}x" for cuda in usable)):
            # For that one, pip would build another. And the extra `ctk` came with CuPy 14.
            cure = _FOR_CONDA if name == "cupy" else f'pip install --upgrade "{name}[ctk]>=14"'
            if int(version.split(".")[0]) >= _LEAST_CUPY:
                return (
                    f"{name} {version} is installed; do not add a second CuPy. If CUDA's libraries "
                    f"or headers are missing, run {cure}."
                )
            return f"{name} {version} is too old. Run {cure}."
    removal = f"Run pip uninstall {' '.join(sorted(builds))}. " if builds else ""
    extra = f'pip install ".[cuda{usable[0]}]"'
    if device is None:
        extra += ', or ".[cuda12]" for a GPU older than the T4 or a driver older than 580'
    return f"{removal}In your clone of gpu_scan, run {extra}."
