"""The scan statistic alone, with no test."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

import gpu_scan._types as types
from gpu_scan._common import Floats, Integers
from gpu_scan._types import MatrixLike
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import CHOICES, SIGNS, Alternative, Arguments
from gpu_scan.procedures.resolve import resources_of
from gpu_scan.procedures.stacks import located_stack, scan_stack
from gpu_scan.results.scanned_blocks import Blocks
from gpu_scan.search.plan import make_plan


@dataclass(frozen=True, eq=False)
class ScanResult:
    """The best block at each size. For a stack, all but `sizes` and `seed` gain a leading axis.

    Attributes
    ----------
    statistics : ndarray
        S block sums.
    row_masks, column_masks : ndarray of bool
        S × M and S × N. If X was on a GPU, they are CuPy arrays there.
    rows, columns : list
        The same as S arrays of positions. For a large stack, the masks are much quicker.
    signs : ndarray
        1 for a block of large values, and -1 for one of small values.
    sizes : ndarray
        S × 2.
    seed : int
        Repeats the scan, as `rng`.

    Examples
    --------
    >>> scan([[0, 5], [1, 0]], (1, 1), rng=0)
    ScanResult(1 sizes, statistics of shape (1,))
    """

    sizes: Integers
    statistics: Floats
    rows: list[Any]
    columns: list[Any]
    seed: int
    _blocks: ClassVar[Blocks]
    """Set on each instance by `_of`. It is no field, so the constructor is as it was."""

    @classmethod
    def _of(cls, sizes: Integers, statistics: Floats, seed: int, blocks: Blocks) -> "ScanResult":
        """Leave `rows` and `columns` unset, for `__getattr__` to make."""
        result = object.__new__(cls)
        vars(result).update(sizes=sizes, statistics=statistics, seed=seed, _blocks=blocks)
        return result

    def __getattr__(self, name: str) -> Any:
        if name in ("rows", "columns") and "_blocks" in vars(self):
            return vars(self).setdefault(name, self._blocks.positions(int(name == "columns")))
        cure = " Version 0.2.0 did not keep it: scan again." * (name in _NEW_IN_0_3)
        raise AttributeError(f"This ScanResult has no {name}.{cure}")

    @property
    def row_masks(self) -> types.DeviceOrHostArray:
        return self._blocks.masks(0)

    @property
    def column_masks(self) -> types.DeviceOrHostArray:
        return self._blocks.masks(1)

    @property
    def signs(self) -> Integers:
        return self._blocks.signs.astype(np.int64)

    def __repr__(self) -> str:
        return f"ScanResult({len(self.sizes)} sizes, statistics of shape {self.statistics.shape})"


_NEW_IN_0_3 = ("row_masks", "column_masks", "signs")


@checks.takes_rng
def scan(
    X: MatrixLike | Sequence[MatrixLike],
    sizes: types.Sizes = None,
    *,
    alternative: Alternative = "greater",
    restarts: int | Literal["auto", "m+n"] = "auto",
    rounds: int | Literal["auto"] = "auto",
    rng: types.Seed = None,
    backend: types.BackendName = "auto",
    n_jobs: int | None = None,
    batch: int | None = None,
    progress: bool | Literal["auto"] = "auto",
    client: types.Client | None = None,
    devices: types.Devices = None,
) -> ScanResult:
    """Search a matrix, or each of a stack, for the largest block sum at each size.

    Parameters
    ----------
    X : matrix, or a 3-D stack of them
        Each matrix of a stack gets the answer that it would get alone. A stack on a GPU is
        searched there. A memory-mapped or Dask stack is read a piece at a time.
    alternative : {"greater", "less", "two-sided"}
        "less" seeks the smallest sums. "two-sided" keeps, at each size, the block whose mean is
        further from the matrix's.
    sizes, restarts, rounds, rng, backend, n_jobs, batch, progress, client, devices
        As in `detect`.

    Returns
    -------
    ScanResult
        The best sum and block at each size. There is no test.

    See Also
    --------
    Calibration.pvalues : Test every matrix of a stack.
    null_matrices : Draw a stack of null copies of one matrix.

    Examples
    --------
    >>> found = scan([[0, 5, 4], [1, 0, 0], [0, 3, 6]], (2, 2), rng=0)
    >>> found.statistics.tolist(), found.rows[0].tolist(), found.columns[0].tolist()
    ([18.0], [0, 2], [1, 2])
    """
    where = Arguments(
        backend=backend,
        n_jobs=n_jobs,
        batch=batch,
        progress=progress,
        client=client,
        devices=devices,
    )
    resources = resources_of(where)
    signs = SIGNS[str(checks.choice("alternative", alternative, CHOICES["alternative"]))]
    seed, stack = checks.seed_from(rng), located_stack(X)
    plan = make_plan(stack.shape, sizes, restarts, rounds)
    statistics, blocks = scan_stack(stack, plan, signs, seed, resources)
    return ScanResult._of(plan.sizes, statistics, seed, blocks)
