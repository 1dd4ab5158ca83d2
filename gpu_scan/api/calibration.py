"""A stored sample of a null, which serves every matrix of its shape."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpu_scan._common import FilePath, Floats, Integers, Shape
from gpu_scan._console import for_console
from gpu_scan.api.settings import Settings
from gpu_scan.inputs import checks
from gpu_scan.inputs.options import Options
from gpu_scan.nulls.table import reusable_null
from gpu_scan.running import storage
from gpu_scan.running.versions import Format
from gpu_scan.search.plan import make_plan
from gpu_scan.stats.tally import HistogramTally, NullSample, Scale

CALIBRATION = Format("calibration")


@dataclass(frozen=True, eq=False, repr=False)
class Calibration:
    """A simulated null distribution. Get one from `calibrate` or `load`, and pass it to `detect`.

    Attributes
    ----------
    null, shape, sizes, permute, alternative, restarts, rounds, n_resamples, seed
        What it was made with, as in `calibrate`.
    null_distribution : ndarray
        The top score of each null matrix.

    Examples
    --------
    >>> import gpu_scan as gs
    >>> gs.calibrate((12, 9), n_resamples=99, rng=0).shape
    (12, 9)
    """

    null: str
    _settings: Settings
    _sample: NullSample

    @property
    def permute(self) -> str:
        return self._settings.options.permute

    @property
    def alternative(self) -> str:
        return self._settings.options.alternative

    @property
    def seed(self) -> int:
        return self._settings.seed

    @property
    def shape(self) -> Shape:
        return self._settings.plan.shape

    @property
    def sizes(self) -> Integers:
        return self._settings.plan.sizes.copy()

    @property
    def restarts(self) -> int | str:
        return self._settings.plan.options["restarts"]

    @property
    def rounds(self) -> int:
        return self._settings.plan.rounds

    @property
    def n_resamples(self) -> int:
        return self._settings.n_resamples

    @property
    def null_distribution(self) -> Floats:
        return self._sample.tally.values

    def save(self, path: FilePath) -> None:
        """Write the calibration, atomically.

        Parameters
        ----------
        path : path
            Used as it is: no suffix is added.
        """
        storage.check_writable(path)
        plan, scale = self._settings.plan, self._sample.scale
        header = description_of(self) | {"shape": self.shape, "search": plan.options}
        arrays: dict[str, Any] = {
            "centre": scale.centre,
            "spread": scale.spread,
            "sizes": plan.sizes,
        }
        storage.save(
            path, CALIBRATION, plan.search, header, arrays | self._sample.tally.to_arrays()
        )

    @classmethod
    def load(cls, path: FilePath) -> "Calibration":
        """Read a calibration that this or an earlier release saved.

        Parameters
        ----------
        path : path
            The file.

        Returns
        -------
        Calibration
        """
        with storage.reading(path, CALIBRATION) as (header, arrays, search):
            options = Options(permute=header["permute"], alternative=header["alternative"])
            settings = Settings(
                null=reusable_null(header["null"], options),
                plan=make_plan(
                    checks.pair("shape", header["shape"]), **header["search"], search=search
                ),
                n_resamples=header["n_resamples"],
                seed=header["seed"],
            )
            scale = Scale(*(arrays[name].reshape(settings.tests) for name in ("centre", "spread")))
            tally = HistogramTally.from_arrays(arrays, settings.tests)
            if len(tally) != settings.n_resamples or not np.array_equal(
                settings.plan.sizes, arrays["sizes"]
            ):
                raise ValueError("the arrays do not fit the header")
            return cls(header["null"], settings, NullSample(scale, tally))

    def __repr__(self) -> str:
        settings = ", ".join(f"{name}={value!r}" for name, value in description_of(self).items())
        return for_console(
            f"Calibration({self.shape[0]} × {self.shape[1]}, {len(self.sizes)} sizes, {settings})"
        )


def description_of(calibration: Calibration) -> dict[str, Any]:
    names = ("null", "permute", "alternative", "seed", "n_resamples")
    return {name: getattr(calibration, name) for name in names}


def settings_of(calibration: Calibration) -> Settings:
    return calibration._settings


def sample_of(calibration: Calibration) -> NullSample:
    return calibration._sample
