"""A call whose arguments have all been checked."""

from dataclasses import dataclass, replace
from functools import cached_property

from gpu_scan.engine.settings import Settings
from gpu_scan.engine.stored_null import StoredNull
from gpu_scan.engine.test import Purpose
from gpu_scan.inputs.matrix import Matrix
from gpu_scan.inputs.subjects import Units, units_of
from gpu_scan.procedures.design import Design
from gpu_scan.running.blocks_checkpoint import BlocksCheckpoint
from gpu_scan.running.run import Resources


@dataclass(frozen=True, eq=False)
class Request:
    design: Design
    matrix: Matrix
    """What is tested: the design's matrix or, with subjects, a line for each unit."""
    settings: Settings
    resources: Resources
    purpose: Purpose = "detect"
    calibration: StoredNull | None = None
    stored: BlocksCheckpoint | None = None
    """The checkpoint, if it is one for several runs."""
    flips: Settings | None = None
    """Those of the run that confirms the blocks."""

    @cached_property
    def units(self) -> Units | None:
        """How the caller's samples make up the lines that are tested, if there are subjects."""
        return units_of(replace(self.settings.options, **self.design.options))
