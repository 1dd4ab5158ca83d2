"""Stacks from other libraries, and on a real GPU."""

import anndata
import dask
import dask.array as da
import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.inputs.arrays import lazy_stacks
from gpu_scan.running import stacks
from tests.support.helpers import python
from tests.support.matrices import noise

pytestmark = pytest.mark.filterwarnings("ignore:The calibration does not fit")
QUICK = {"sizes": [(2, 2), (4, 3)], "restarts": 2, "rng": 0}
STACK = noise((8, 12, 8)).astype(np.float32)


def assert_read_as(held, plain):
    calibration, cpu = gs.calibrate((12, 8), n_resamples=39, **QUICK), {"backend": "numba"}
    found, expected = gs.scan(held, **QUICK), gs.scan(plain, **QUICK, **cpu)
    np.testing.assert_array_equal(found.statistics, expected.statistics)
    assert found.row_masks.tolist() == expected.row_masks.tolist()
    assert calibration.pvalues(held, 0).tolist() == calibration.pvalues(plain, 0, **cpu).tolist()


def test_a_list_of_anndata():
    assert_read_as([anndata.AnnData(X) for X in STACK], STACK)


@pytest.mark.parametrize(("room", "most_reads"), [(2**28, 16), (0, 64)])
def test_what_the_chunks_of_a_dask_stack_share_is_done_once_if_it_is_small(
    monkeypatch, room, most_reads
):
    monkeypatch.setattr(stacks, "_CELLS_IN_A_TASK", 1)
    monkeypatch.setattr(lazy_stacks, "_LARGEST_SHARED", room)
    reads, whole = [], STACK.round().astype(float)

    def read(index):
        reads.append(index)
        return whole[index]

    lazy = da.stack([da.from_delayed(dask.delayed(read)(i), (12, 8), float) for i in range(8)])
    found = gs.scan(lazy - lazy.mean(axis=0), **QUICK)
    assert len(reads) == most_reads
    expected = gs.scan(whole - whole.mean(axis=0), **QUICK)
    np.testing.assert_array_equal(found.statistics, expected.statistics)


@pytest.mark.tensors
@pytest.mark.filterwarnings("ignore:Sparse CSR")
@pytest.mark.parametrize("layout", ["to_sparse", "to_sparse_csr"])
def test_a_sparse_tensor(layout):
    import torch

    assert_read_as(getattr(torch.tensor(STACK), layout)(), STACK)


@pytest.mark.tensors
def test_jax_arrays_whole_and_sharded(monkeypatch):
    monkeypatch.setenv("XLA_FLAGS", "--xla_force_host_platform_device_count=2")
    code = """
import jax, numpy as np, gpu_scan as gs
from tests.api.test_other_stacks import QUICK, STACK, assert_read_as
mesh = jax.sharding.Mesh(np.array(jax.devices("cpu")), ("a",))
for place in mesh.devices[0], jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec("a")):
    assert_read_as(jax.device_put(STACK, place), STACK)
    pair = jax.device_put(STACK[0], place), STACK[0]
    one, plain = (gs.detect(X, n_resamples=39, **QUICK) for X in pair)
    print(len(mesh.devices), one.pvalue == plain.pvalue)
"""
    assert python(code).stdout.split() == ["2", "True"] * 2


def on_the_gpu(library, values):
    import cupy

    if library == "cupy":
        return cupy.asarray(values)
    torch = pytest.importorskip("torch")
    if not torch.cuda.is_available():
        pytest.skip("this build of torch has no CUDA")
    return torch.tensor(values, device="cuda")


@pytest.mark.gpu
@pytest.mark.parametrize("scale", [1, 1e-40])
@pytest.mark.parametrize("library", ["cupy", "torch"])
def test_on_hardware_a_stack_on_the_device_equals_the_cpu(library, scale):
    values = STACK * np.float32(scale)
    assert_read_as(on_the_gpu(library, values), values)


@pytest.mark.gpu
@pytest.mark.parametrize("library", ["cupy", "torch"])
@pytest.mark.parametrize(
    "options", [{}, {"permute": "rows"}, {"permute": "flip-rows"}, {"control_rows": [0, 1, 2]}]
)
def test_on_hardware_null_matrices_equal_the_cpu_on_a_stream_that_does_not_wait(library, options):
    import cupy

    with cupy.cuda.Stream(non_blocking=True):
        copies = gs.null_matrices(on_the_gpu(library, STACK[0]), 500, rng=0, **options).get()
    np.testing.assert_array_equal(copies, gs.null_matrices(STACK[0], 500, rng=0, **options))
