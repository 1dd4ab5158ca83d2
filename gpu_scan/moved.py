"""Keep the names under which earlier releases pickled classes that have since moved."""

import sys
from types import ModuleType

from gpu_scan.engine.settings import Settings
from gpu_scan.inputs.arrays.matrix import Matrix
from gpu_scan.inputs.labels.annotations import SharedValues
from gpu_scan.inputs.labels.carried import Annotations
from gpu_scan.inputs.partition import Partition
from gpu_scan.results.block import Block
from gpu_scan.results.older_pickles import FirstEvidence
from gpu_scan.results.several import Results

for module, name, moved in (
    ("gpu_scan.inputs.annotations", "_Shared", SharedValues),
    ("gpu_scan.inputs.carried", "Annotations", Annotations),
    ("gpu_scan.inputs.matrix", "Matrix", Matrix),
    ("gpu_scan.api.settings", "Settings", Settings),
    ("gpu_scan.inputs.groups", "Groups", Partition),
    ("gpu_scan.results.findings", "Block", Block),
    ("gpu_scan.stats.pvalues", "Evidence", FirstEvidence),
    ("gpu_scan.results.result", "Results", Results),
):
    setattr(sys.modules.setdefault(module, ModuleType(module)), name, moved)
