"""What the real CuPy does that NumPy does not, as the stand-in models it."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.backends.cuda.backend import KernelBackend
from gpu_scan.backends.cuda.devices import BrokenGPUError
from gpu_scan.backends.cuda.on_device import free_memory
from gpu_scan.cli.benchmark import noise_problem
from gpu_scan.inputs.arrays.device_arrays import as_float64, sorted_rows, stable_order
from gpu_scan.running import cluster, stacks
from tests.support.matrices import noise

pytestmark = pytest.mark.filterwarnings("ignore:The calibration does not fit")
SIZES, SHAPE = [(2, 2), (4, 3)], (30, 20)
CPU = {"backend": "numpy", "rng": 0}
VERSIONS = "13.6.0", "14.0.1", "14.2.0"


def ranks(**options):
    return gs.calibrate(SHAPE, sizes=SIZES, restarts=1, n_resamples=99, **CPU, **options)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("function", [sorted_rows, stable_order])
def test_a_sort_is_right_or_raises(install_cupy, version, function):
    cupy, table = install_cupy(), noise((4, 50)).round(1)
    cupy.__version__ = version
    np.testing.assert_array_equal(function(cupy, cupy.asarray(table)).get(), function(np, table))
    cupy.longest_sort = 100
    with pytest.raises(MemoryError):
        function(cupy, cupy.asarray(table))


@pytest.mark.parametrize("version", VERSIONS)
def test_with_no_room_to_sort_a_batch_is_halved(install_cupy, version):
    cupy, stack, calibration = install_cupy(), noise((6, *SHAPE)), ranks()
    cupy.__version__, cupy.longest_sort = version, 2 * stack[0].size
    found = calibration.pvalues(cupy.asarray(stack), rng=0, batch=6).get()
    assert found.tolist() == calibration.pvalues(stack, **CPU).tolist()


def test_subnormal_floats_keep_their_values(install_cupy):
    cupy, tiny = install_cupy(), (noise((2, *SHAPE)) * 1e-40).astype(np.float32)
    assert not cupy.ascontiguousarray(cupy.asarray(tiny), np.float64).get().any()
    tiny[0, 0, :3] = 1, 0, -np.inf
    np.testing.assert_array_equal(as_float64(cupy, cupy.asarray(tiny)).get(), tiny)
    found = gs.scan(cupy.asarray(tiny[1:]), SIZES, restarts=1, rng=0).statistics
    np.testing.assert_array_equal(found, gs.scan(tiny[1:], SIZES, restarts=1, **CPU).statistics)


def test_an_output_is_finished_when_it_is_returned(install_cupy):
    cupy = install_cupy()
    stack = cupy.asarray(noise((2, *SHAPE)))
    for make in (
        lambda: gs.null_matrices(stack[0], 3, control_rows=[0, 1, 2], rng=0),
        lambda: gs.scan(stack, SIZES, restarts=1, rng=0).row_masks,
        lambda: ranks().pvalues(stack, rng=0),
    ):
        assert isinstance(make(), cupy.ndarray) and not cupy.unfinished


def test_with_no_cublas_only_scan_falls_back(install_cupy):
    cupy, X, options = install_cupy(), noise(SHAPE), {"sizes": SIZES, "restarts": 1, "rng": 0}
    cupy.has_cublas = False
    assert gs.detect(X, n_resamples=19, **options).backend == "cupy"
    with pytest.warns(gs.ScanWarning, match="libcublas.* uses the CPU"):
        found = gs.scan(X, **options).statistics
    np.testing.assert_array_equal(found, gs.scan(X, backend="numpy", **options).statistics)
    with pytest.raises(BrokenGPUError, match="move X to the host"):
        gs.scan(cupy.asarray(X), **options)


@pytest.mark.parametrize(
    ("broken", "call"),
    [
        ("rint", lambda stack: gs.scan(stack, SIZES, restarts=1)),
        ("trunc", lambda stack: gs.scan(stack, SIZES, restarts=1)),
        ("where", lambda stack: ranks().pvalues(stack)),
        ("where", lambda stack: gs.null_matrices(stack[0], 2, control_rows=[0, 1, 2])),
        ("floor", lambda stack: gs.detect(stack[0], sizes=SIZES, backend="cupy")),
    ],
)
def test_the_self_check_covers_the_array_code_of_each_call(install_cupy, broken, call):
    cupy = install_cupy()
    sound = getattr(cupy, broken)
    setattr(cupy, broken, lambda *arguments, **options: sound(*arguments, **options).__imul__(0))
    with pytest.raises(BrokenGPUError, match="CuPy's own operations"):
        call(cupy.asarray(noise((2, *SHAPE))))


def test_an_rmm_pool_counts_as_free(install_cupy, monkeypatch):
    cupy, pool = install_cupy(free_bytes=1000), SimpleNamespace(pool_size=lambda: 5000)
    resources = SimpleNamespace(
        get_current_device_resource=lambda: SimpleNamespace(upstream_mr=pool)
    )
    monkeypatch.setitem(sys.modules, "rmm", SimpleNamespace(mr=resources))
    assert free_memory(cupy, 0) == 1000
    cupy.allocator = SimpleNamespace(__module__="rmm.allocators.cupy")
    assert free_memory(cupy, 0) == 6000


@pytest.mark.parametrize("gpus", [None, ("0", ["0"])])
def test_a_cluster_of_gpus_is_known_as_one(gpus):
    client = SimpleNamespace(nthreads=lambda: {"a": 1}, run=lambda *_, **__: {"a": ("host", gpus)})
    census = cluster.Census(client, SimpleNamespace(backend="auto"))
    assert census.all_have_gpus() == bool(gpus)


def test_a_chunk_on_a_workers_gpu_does_not_go_by_way_of_the_host(install_cupy):
    cupy, values = install_cupy(), noise((3, *SHAPE))
    backend, chunk = KernelBackend(noise_problem(SHAPE, SIZES), cupy, 0), cupy.asarray(values)

    def job(backend, batch, first):
        return (batch.reshape(len(batch), -1).max(axis=1),)

    parts = stacks._work_on(backend, job, chunk, range(10, 13), 2, False)
    assert np.concatenate([part[0] for part in parts]).tolist() == values.max(axis=(1, 2)).tolist()
    assert cupy.downloads == [(2,), (1,)]


@pytest.mark.parametrize(
    ("shape", "null", "group", "blocks"),
    [
        ((40, 30), "shuffle", 64, 8),
        ((200, 100), "shuffle", 8, 8),
        ((3000, 150), "fast", 2, 4),
        ((3000, 900), "fast", 64, 3),
    ],
)
def test_groups_and_blocks_fit_the_device(install_cupy, shape, null, group, blocks):
    backend = KernelBackend(noise_problem(shape, None, null), install_cupy(dry=True), 0)
    assert (backend.group, backend._resident_blocks) == (group, blocks)
