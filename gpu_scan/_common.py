"""Names that every stage shares."""

import os
import sys
import warnings
from types import FrameType
from typing import Any, TypeAlias

Array: TypeAlias = Any
"""A NumPy or CuPy array. CuPy ships no types, so the two cannot be named together."""

Shape: TypeAlias = tuple[int, int]
FilePath: TypeAlias = str | os.PathLike[str]


class ScanWarning(UserWarning):
    """The call went on, but its answer or its speed may not be what you expect."""


def warn(message: str) -> None:
    """Warn at the caller's own line, however deep in the package the cause lies."""
    package = os.path.dirname(__file__) + os.sep
    frame: FrameType | None = sys._getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, ScanWarning, stacklevel=level)


def missing_extra(purpose: str, package: str, extra: str) -> ImportError:
    return ImportError(
        f"{purpose} needs {package}, which is not installed. "
        f'In your clone of gpu_scan, run: pip install ".[{extra}]"'
    )
