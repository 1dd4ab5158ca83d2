"""The content of a calibration, and its file."""

from typing import Any, NamedTuple

import numpy as np

from gpu_scan._common import FilePath
from gpu_scan.engine.settings import Settings
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import reusable_null
from gpu_scan.running import storage
from gpu_scan.running.versions import Format
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.tally import HistogramTally, NullSample, Scale

CALIBRATION = Format("calibration")


class StoredNull(NamedTuple):
    name: str
    settings: Settings
    sample: NullSample

    def description(self) -> dict[str, Any]:
        settings, options = self.settings, self.settings.options
        null = {"null": self.name, "permute": options.permute, "alternative": options.alternative}
        return null | {"seed": settings.seed, "n_resamples": len(self.sample.tally)}

    def save(self, path: FilePath) -> None:
        storage.check_writable(path)
        plan = self.settings.plan
        header = self.description() | {"shape": plan.shape, "search": plan.options}
        arrays = vars(self.sample.scale) | {"sizes": plan.sizes} | self.sample.tally.to_arrays()
        storage.save(path, CALIBRATION, plan.search, header, arrays)

    @classmethod
    def load(cls, path: FilePath) -> "StoredNull":
        with storage.reading(path, CALIBRATION) as (header, arrays, search):
            name, count = header["null"], header["n_resamples"]
            options = Options(permute=header["permute"], alternative=header["alternative"])
            plan = make_plan(
                checks.pair("shape", header["shape"]), **header["search"], search=search
            )
            null = reusable_null(name, options)
            settings = Settings(null=null, plan=plan, seed=header["seed"])
            scale = Scale(*(arrays[part].reshape(settings.tests) for part in ("centre", "spread")))
            tally = HistogramTally.from_arrays(arrays, settings.tests)
            if len(tally) != count or not np.array_equal(plan.sizes, arrays["sizes"]):
                raise ValueError("the arrays do not fit the header")
            return cls(name, settings, NullSample(scale, tally))
