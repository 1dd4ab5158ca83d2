"""The paper's model, and its two tests against a known null."""

import math
from typing import Any, NamedTuple

from gpu_scan._common import Floats, Shape
from gpu_scan._types import BackendName, MatrixLike, Seed
from gpu_scan.api.scan import scan
from gpu_scan.inputs import checks
from gpu_scan.inputs.arrays.matrix import as_matrix
from gpu_scan.inputs.options import CHOICES, SIGNS, Alternative
from gpu_scan.inputs.values.transforms import standardized
from gpu_scan.results.block import Block, block_at
from gpu_scan.stats import families
from gpu_scan.stats.block import block_mean, las_score


class SumTestResult(NamedTuple):
    statistic: float
    """The sum of all cells, in null standard deviations above its null mean."""
    pvalue: float


class AsymptoticScanResult(NamedTuple):
    statistic: float
    """The best block's sum, in null standard deviations of a fixed block's sum."""
    threshold: float
    reject: bool


def critical_theta(shape: Shape, block: Shape) -> float:
    """Give the signal at which, asymptotically, the scan starts to see a block of this size.

    Parameters
    ----------
    shape, block : (int, int)
        Rows and columns of the matrix (M, N), and of the block (m, n).

    Returns
    -------
    float
        sqrt(2 (m log(M/m) + n log(N/n)) / (m n)).

    See Also
    --------
    simulate, power_study

    References
    ----------
    Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with Acceleration".

    Examples
    --------
    >>> round(critical_theta((200, 100), (10, 15)), 3)
    0.883
    """
    shape = checks.shape_of_matrix(shape)
    return families.critical_signal(shape, checks.size_within("block", block, shape))


@checks.takes_rng
def simulate(
    shape: Shape, block: Shape, theta: float, *, family: families.Noise = "normal", rng: Seed = None
) -> tuple[Floats, Block]:
    """Draw a matrix of noise with one block at random rows and columns.

    Parameters
    ----------
    shape, block : (int, int)
        Rows and columns of the matrix, and of the block.
    theta : float
        The signal inside the block. It is 0 outside.
    family : {"normal", "poisson", "rademacher", "t3", "cauchy"}
        The paper's are N(theta, 1), Poisson(exp(theta)) - 1, and ±1 with mean tanh(theta). The
        last two add theta to Student's t with 3 or 1 degrees of freedom.
    rng : int, numpy.random.Generator or None
        The seed.

    Returns
    -------
    X : ndarray
    truth : Block

    See Also
    --------
    critical_theta, detect

    References
    ----------
    Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with Acceleration".

    Examples
    --------
    >>> X, truth = simulate((200, 100), (10, 15), 1.0, rng=0)
    >>> X.shape, truth.shape
    ((200, 100), (10, 15))
    """
    shape = checks.shape_of_matrix(shape)
    checks.fits_in_memory(shape)
    size = checks.size_within("block", block, shape)
    family = checks.choice("family", family, families.FAMILIES)
    X, position = families.planted(shape, size, theta, family, checks.seed_from(rng))
    score = las_score(standardized(X), position)
    return X, block_at(position, (None, None), shape, block_mean(X, position), score)


def _in_null_units(X: Any, mean: float, sd: float) -> Floats:
    return (as_matrix(X).values - checks.real("mean", mean)) / checks.real("sd", sd, above=0)


def sum_test(
    X: MatrixLike, *, mean: float = 0.0, sd: float = 1.0, alternative: Alternative = "greater"
) -> SumTestResult:
    """Test the sum of all cells against a known null mean and standard deviation.

    No permutation changes the sum, so the null must be known. The p-value is exact for normal
    noise, and otherwise rests on the central limit theorem.

    Parameters
    ----------
    X, alternative
        As in `detect`.
    mean, sd : float
        Of a cell, with no block.

    Returns
    -------
    statistic : float
        The sum, in null standard deviations above its null mean.
    pvalue : float

    See Also
    --------
    detect, asymptotic_scan_test

    References
    ----------
    Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with Acceleration".

    Examples
    --------
    >>> sum_test([[1, 1], [1, 1]], mean=0, sd=1).statistic
    2.0
    """
    signs = SIGNS[str(checks.choice("alternative", alternative, CHOICES["alternative"]))]
    values = _in_null_units(X, mean, sd)
    z = float(values.sum() / math.sqrt(values.size))
    tail = min(math.erfc(sign * z / math.sqrt(2)) / 2 for sign in signs)
    return SumTestResult(z, len(signs) * tail)


@checks.takes_rng
def asymptotic_scan_test(
    X: MatrixLike,
    block: Shape,
    *,
    mean: float = 0.0,
    sd: float = 1.0,
    rng: Seed = None,
    backend: BackendName = "auto",
) -> AsymptoticScanResult:
    """Test for a block of known size and null, at the threshold of the paper's Theorem 1.

    The threshold is sqrt(2 (m log(M/m) + n log(N/n))). It is asymptotic: at any finite size
    this test has no set level and no p-value, and it may reject pure noise most of the time.
    Use `detect(X, sizes=block)` to test data.

    Parameters
    ----------
    X, rng, backend
        As in `detect`.
    block : (int, int)
        The size to scan.
    mean, sd : float
        Of a cell, with no block.

    Returns
    -------
    statistic : float
        The best block's sum, in null standard deviations of a fixed block's sum.
    threshold : float
    reject : bool

    See Also
    --------
    detect, sum_test

    References
    ----------
    Y. Liu and J. Guo, "Distribution-Free, Size Adaptive Submatrix Detection with Acceleration".

    Examples
    --------
    >>> X, _ = simulate((60, 40), (8, 6), 3.0, rng=0)
    >>> asymptotic_scan_test(X, (8, 6), rng=0).reject
    True
    """
    values = _in_null_units(X, mean, sd)
    size = checks.size_within("block", block, values.shape)
    root_cells = math.sqrt(size[0] * size[1])
    statistic = float(scan(values, size, rng=rng, backend=backend).statistics[0]) / root_cells
    threshold = critical_theta(values.shape, size) * root_cells
    return AsymptoticScanResult(statistic, threshold, statistic > threshold)
