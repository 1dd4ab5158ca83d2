"""Does a matrix hold a block of unusually large values, or is it noise? Start with `detect`.

The names in `__all__` are the public interface. The submodules may change in any release.
"""

from gpu_scan import moved  # noqa: F401
from gpu_scan._common import ScanWarning
from gpu_scan._version import __version__
from gpu_scan.api.any_statistic import permutation_test, screen
from gpu_scan.api.biclusters import biclusters
from gpu_scan.api.calibration import Calibration, calibrate
from gpu_scan.api.detect import detect
from gpu_scan.api.episodes import episodes
from gpu_scan.api.find_blocks import find_blocks
from gpu_scan.api.null_matrices import null_matrices
from gpu_scan.api.scan import ScanResult, scan
from gpu_scan.api.study import power_study
from gpu_scan.api.theory import asymptotic_scan_test, critical_theta, simulate, sum_test
from gpu_scan.files.read_matrix import read_matrix
from gpu_scan.results.block import Block
from gpu_scan.results.load import load_result
from gpu_scan.results.plots.power import plot_power
from gpu_scan.results.result import Result
from gpu_scan.results.several import Results
from gpu_scan.search.net import approximation_net, size_net

__all__ = [
    "Block",
    "Calibration",
    "Result",
    "Results",
    "ScanResult",
    "ScanWarning",
    "__version__",
    "approximation_net",
    "asymptotic_scan_test",
    "biclusters",
    "calibrate",
    "critical_theta",
    "detect",
    "episodes",
    "find_blocks",
    "load_result",
    "null_matrices",
    "permutation_test",
    "plot_power",
    "power_study",
    "read_matrix",
    "scan",
    "screen",
    "simulate",
    "size_net",
    "sum_test",
]
