"""Things that many tests need."""

import io
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy.stats import binom

from gpu_scan.api.calibration import stored_null_of
from gpu_scan.api.find_blocks import with_defaults
from gpu_scan.backends.registry import Hardware
from gpu_scan.engine.prepared import prepare
from gpu_scan.procedures.calibrated import calibrated_procedure
from gpu_scan.procedures.resolve import procedure_for
from gpu_scan.search.philox import key_from
from gpu_scan.search.plan import make_plan
from gpu_scan.search.problem import SearchProblem

ROOT = Path(__file__).parents[2]
HOST_BACKENDS = ["numpy", "numba"]
FOUR_SIZES = [(2, 2), (2, 3), (3, 2), (3, 3)]


def assert_same_result(a, b, apart_from=()):
    first, second = a.to_dict(), b.to_dict()
    for name in ("backend", *apart_from):
        del first[name], second[name]
    assert first == second
    np.testing.assert_array_equal(a.null_distribution, b.null_distribution)


def request_for(X, calibration=None, **options):
    """The checked call that `detect` would run."""
    given = with_defaults(options)
    if calibration:
        return calibrated_procedure(X, given, stored_null_of(calibration), None).request
    return procedure_for(X, given).request


def evidence(X, **options):
    """The p-values of `detect`, with no guard and no block: half of a tiny test's time."""
    return request_for(X, **options).evidence()


def null_cells(request, numbers):
    """The integer cells of the matrix that is tested, and of these null matrices, in X's order."""
    prepared = prepare(request.matrix, request.settings)
    backend = request.resources.hardware.open(problem := prepared.problem())[0]
    with closing(backend), backend.activated():
        stack = backend.to_host(backend.draw(backend.xp.asarray(np.array(numbers, np.int64))))
        stack = np.array(stack, np.int16)
    if orders := problem.line_orders:
        stack = stack[:, np.argsort(orders[0])][..., np.argsort(orders[1])]
    return prepared.scanned.grid.cells, stack


def binomial_bounds(trials, chance, risk=1e-4):
    """A correct method gives a count outside these less often than `risk` on each side."""
    return binom.ppf(risk, trials, chance), binom.isf(risk, trials, chance)


def python(code, *arguments, **options):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    return subprocess.run(command, **{"cwd": ROOT, "text": True, "capture_output": True} | options)


def drawn(backend, X, null, tables, numbers, seed=7):
    """The null matrices with these numbers, as the backend draws them."""
    problem = SearchProblem(
        cells=X.astype(np.int16),
        plan=make_plan(X.shape, (1, 1), 1, 0),
        key=key_from(seed),
        null=null,
        tables=tables,
    )
    opened = Hardware.checked(backend=backend).open(problem)[0]
    with opened.activated():
        return opened.to_host(opened.draw(opened.xp.asarray(np.array(numbers, np.int64))))


def saved(write):
    file = io.BytesIO()
    write(file)
    return file.getvalue()
