"""What `detect` and `find_blocks` return."""

import copy
import json
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, overload

from gpu_scan._common import FilePath
from gpu_scan.inputs import checks
from gpu_scan.results import plots, records, text
from gpu_scan.results.findings import Findings
from gpu_scan.running.storage import write_atomically
from gpu_scan.stats.pvalues import Evidence


def check_result_path(path: FilePath) -> str:
    suffix = Path(path).suffix.lower()
    if suffix not in (".json", ".csv"):
        raise ValueError(f"Cannot tell what to write to {path}. End its name in .json or .csv.")
    return suffix


def _save(path: FilePath, record: dict[str, Any], results: Sequence[Findings]) -> None:
    if check_result_path(path) == ".json":
        content = (json.dumps(record) + "\n").encode()
    else:
        content = records.members_csv(results).encode()
    write_atomically(path, lambda file: file.write(content))


@dataclass(frozen=True, eq=False, repr=False)
class Result(Findings):
    """The outcome of one test. Print it for a summary."""

    _evidence: Evidence = field(repr=False)

    def pvalue_interval(self, confidence_level: float = 0.95) -> tuple[float, float]:
        """Where the p-value would settle with endless permutations.

        `pvalue` is valid as it stands; this says how far another seed's permutations could move it.
        """
        level = checks.real("confidence_level", confidence_level, 0, 1)
        return self._evidence.interval(self.options["correction"], level)

    def to_frame(self) -> Any:
        """A DataFrame with one row for each size."""
        import pandas as pd

        return pd.DataFrame(
            {
                "rows": self.sizes[:, 0],
                "columns": self.sizes[:, 1],
                "statistic": self.statistics,
                "score": self.size_scores,
                "pvalue": self.size_pvalues,
                "adjusted_pvalue": self.adjusted_pvalues,
            }
        )

    def to_dict(self) -> dict[str, Any]:
        """Everything but the null distribution, ready for JSON."""
        interval = {"pvalue_interval": list(self.pvalue_interval())}
        return copy.deepcopy(records.result_record(self)) | interval

    def save(self, path: FilePath) -> None:
        """Write `to_dict()` to a .json file, or the block's members to a .csv file."""
        _save(path, self.to_dict(), [self])

    def plot(self) -> Any:
        """A matplotlib Figure: the reordered heat map, the evidence by size, and the null."""
        return plots.plot_results([self])

    def __repr__(self) -> str:
        return text.as_text(self)

    def _repr_html_(self) -> str:
        return text.as_html(self)


class Results(Sequence[Result]):
    """The tests of `find_blocks` that rejected, in the order found."""

    def __init__(self, tests: list[Result]) -> None:
        self._tests = tests
        self._rejected = [test for test in tests if test.significant]
        self.final = None if tests[-1].significant else tests[-1]
        """The test that failed to reject, or None if `max_blocks` ended the search."""

    def __len__(self) -> int:
        return len(self._rejected)

    @overload
    def __getitem__(self, index: int) -> Result: ...
    @overload
    def __getitem__(self, index: slice) -> list[Result]: ...
    def __getitem__(self, index: int | slice) -> Result | list[Result]:
        return self._rejected[index]

    def to_dict(self) -> dict[str, Any]:
        """The first test's `to_dict()`, with every rejection under "results"."""
        return (
            self._tests[0].to_dict()
            | records.stamp("results")
            | {
                "results": [result.to_dict() for result in self],
                "final": self.final and self.final.to_dict(),
            }
        )

    def save(self, path: FilePath) -> None:
        """Write `to_dict()` to a .json file, or the blocks' members to a .csv file."""
        _save(path, self.to_dict(), self)

    def plot(self) -> Any:
        """A matplotlib Figure: all the blocks on one heat map, beside the first test."""
        return plots.plot_results(self._rejected or self._tests)

    def __repr__(self) -> str:
        return "\n\n".join(f"Test {n}: {test}" for n, test in enumerate(self._tests, 1))

    def _repr_html_(self) -> str:
        return "".join(map(text.as_html, self._tests))
