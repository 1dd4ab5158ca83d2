"""A call whose arguments have all been checked."""

from dataclasses import dataclass
from typing import Any

from gpu_scan.engine.evidence import Evidence
from gpu_scan.engine.methods import Guard, Permutations
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.design.subjects import Units
from gpu_scan.procedures.design import Design
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.run import Resources


@dataclass(frozen=True, eq=False)
class Request:
    X: Matrix
    design: Design
    units: Units
    matrix: Matrix
    """What is tested: X or, with subjects, a line for each unit."""
    settings: Settings
    method: Permutations
    resources: Resources
    keywords: dict[str, Any]
    """Arguments that a repeat needs, besides the options and the search's own."""
    checkpoints: BlocksCheckpoint | None = None
    """The checkpoint, if it holds several runs."""
    flips: Settings | None = None
    """The settings of the run that confirms the blocks."""

    def evidence(self, guard: Guard | None = None, *, reusable: bool = False) -> Evidence:
        """Give the first test's p-values, with no block outlined."""
        return self.method.run(self.matrix, self.settings, self.resources, guard, reusable=reusable)
