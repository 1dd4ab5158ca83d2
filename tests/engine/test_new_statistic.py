"""A statistic in one file gets the pilot, threads, a checkpoint and Dask."""

from dataclasses import replace

import numpy as np
import pytest

from gpu_scan.backends.schedule import Statistic
from tests.support.helpers import null_cells, request_for
from tests.support.matrices import noise

X = noise((12, 9))


class LargestLineSums(Statistic):
    columns = 2

    def table(self, backend, stacks, numbers):
        (stack,) = stacks
        sums = [stack.sum(axis=axis, dtype=np.int64).max(axis=1) for axis in (1, 2)]
        return backend.xp.stack(sums, axis=1)


def evidence(n_resamples=199, **resources):
    request = request_for(X, n_resamples=n_resamples, rng=0, **resources)
    settings = replace(request.settings, statistic=LargestLineSums())
    return replace(request, settings=settings).evidence()


def assert_as_by_hand(found):
    cells, stack = null_cells(request_for(X, rng=0), range(1, 328))
    sums = np.array([[m.sum(axis=0).max(), m.sum(axis=1).max()] for m in [cells, *stack]])
    scores = (sums - sums[1:129].mean(axis=0)) / sums[1:129].std(axis=0, ddof=1)
    reached = (scores[129:].max(axis=1)[:, None] >= scores[0]).sum(axis=0)
    np.testing.assert_array_equal(found.adjusted_pvalues, (reached + 1) / 200)


def test_it_runs_on_every_backend_and_on_threads(every_backend):
    assert_as_by_hand(evidence(backend=every_backend, n_jobs=3, batch=7))


def test_it_resumes_from_a_checkpoint_that_the_scan_would_refuse(tmp_path, searched):
    evidence(50, checkpoint=tmp_path / "run")
    searched.clear()
    assert_as_by_hand(evidence(checkpoint=tmp_path / "run"))
    assert min(searched) == 179
    with pytest.raises(ValueError, match="differs in its"):
        request_for(X, rng=0, checkpoint=tmp_path / "run").evidence()


def test_it_runs_on_dask(client):
    assert_as_by_hand(evidence(client=client))
