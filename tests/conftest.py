import os
import shutil
import sys
from dataclasses import replace

import matplotlib
import pytest
from hypothesis import settings

import gpu_scan as gs
from gpu_scan.backends.probes import probe_problems
from gpu_scan.backends.registry import host_backend
from gpu_scan.running import workers
from gpu_scan.search.plan import SEARCHES
from tests.support.cuda.fake_cupy import FakeCupy

matplotlib.use("agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


def pytest_sessionstart():
    # Compile once, before parallel workers and subprocesses would each do it.
    for problem in probe_problems():
        host_backend("numba")(problem)
    gs.scan([[0, 1]], backend="numba")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    if "matplotlib.pyplot" in sys.modules:
        sys.modules["matplotlib.pyplot"].close("all")


@pytest.fixture(autouse=True)
def outside_a_notebook(monkeypatch):
    """Running the notebooks imports ipykernel, which would turn the bar on in later tests."""
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)


@pytest.fixture(params=["numpy", "numba", pytest.param("cupy", marks=pytest.mark.gpu)])
def backend(request):
    return request.param


@pytest.fixture
def require():
    """A missing tool skips a test on a laptop, and fails it in CI."""

    def check(present, what):
        if not present:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"needs {what}")

    return check


@pytest.fixture
def install_cupy(monkeypatch, require):
    require(sys.platform == "linux" and shutil.which("g++"), "Linux and g++ for the emulator")

    def install(**options):
        monkeypatch.setitem(sys.modules, "cupy", FakeCupy(**options))
        return sys.modules["cupy"]

    return install


@pytest.fixture
def short_pilot(monkeypatch):
    """Any pilot keeps the level. tests/release/ runs every backend with the whole one."""
    monkeypatch.setitem(SEARCHES, 1, replace(SEARCHES[1], pilot=24))


@pytest.fixture
def searched(monkeypatch):
    """The numbers of the null matrices that get searched."""
    numbers, original = [], workers.null_sums

    def recording(backend, start, stop, *more):
        numbers.extend(range(start, stop))
        return original(backend, start, stop, *more)

    monkeypatch.setattr(workers, "null_sums", recording)
    return numbers


@pytest.fixture(params=["numpy", "numba", "emulated", pytest.param("cupy", marks=pytest.mark.gpu)])
def every_backend(request):
    """As `backend`, and the CUDA backend on the emulator too, for problems that are small."""
    if request.param != "emulated":
        return request.param
    request.getfixturevalue("install_cupy")()
    return "cupy"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "table"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return gs.read_matrix(path, **options)

    return write_and_read


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {"n_workers": 2, "threads_per_worker": 1, "host": "127.0.0.1"}
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", **options) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
