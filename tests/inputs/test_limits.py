"""A stated limit is the call's own and holds, and an error speaks of what the user gave."""

import os
import re
import sys
import types

import numpy as np
import pytest

import gpu_scan as gs
from gpu_scan.cli.main import main
from tests.support.helpers import python
from tests.support.matrices import noise

QUICK = {"sizes": (2, 2), "n_resamples": 19, "rng": 0}
CALLS = {
    "plain": lambda X: gs.detect(X, **QUICK),
    "ranks": lambda X: gs.detect(X, transform="rank", **QUICK),
    "groups": lambda X: gs.biclusters(X, "rows", **QUICK),
}
NOISE = noise((40, 30))
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's limits and devices")


@pytest.fixture
def small_machine(monkeypatch):
    monkeypatch.setenv("SLURM_MEM_PER_NODE", "430")


def limit_in(message):
    return int(re.search(r"is ([\d,]+) cells", str(message))[1].replace(",", ""))


def limit_of(call, shape=(40_000, 40_000)):
    with pytest.raises(ValueError, match="too large") as caught:
        call(np.broadcast_to(1.0, shape))
    return limit_in(caught.value)


@pytest.mark.usefixtures("small_machine")
def test_each_call_states_one_limit_whatever_it_was_given():
    plain, ranks, groups = limits = [limit_of(call) for call in CALLS.values()]
    assert plain > ranks > groups
    assert [limit_of(call, (3000, 4000)) for call in CALLS.values()] == limits
    # A plain test would not refuse this one.
    assert limit_of(CALLS["groups"], (3000, 2500)) == groups


@pytest.mark.usefixtures("small_machine")
def test_a_matrix_a_little_over_the_limit_runs_with_a_warning():
    limit = limit_of(CALLS["plain"])
    X = noise((limit // 1000 + 1, 1000))
    with pytest.warns(gs.ScanWarning, match=f"may be too large.* {limit:,} cells"):
        gs.detect(X, sizes=(2, 2), n_resamples=1, alpha=0.5, rng=0)


@pytest.mark.usefixtures("small_machine")
def test_a_command_states_its_own_limit_as_it_reads(tmp_path, capsys):
    path = tmp_path / "huge.mtx"
    path.write_text("%%MatrixMarket matrix coordinate real general\n9000 9000 1\n1 1 1\n")
    for command, call in (["detect"], "plain"), (["biclusters", "--samples", "rows"], "groups"):
        assert main([*command, str(path)]) == 1
        assert limit_in(capsys.readouterr().err) == limit_of(CALLS[call])


JUST_UNDER = """
import re, resource
from gpu_scan.inputs.machine import usable_cores
resource.setrlimit(resource.RLIMIT_AS, (int(1.05e9 + 270e6 * usable_cores()),) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (300, 300))
import numpy as np, gpu_scan as gs
call = lambda X: gs.{}, sizes=(20, 10), n_resamples=2, rng=0)
try:
    call(np.broadcast_to(1.0, (40_000, 40_000)))
except ValueError as error:
    limit = int(re.search(r"is ([\\d,]+) cells", str(error))[1].replace(",", ""))
X = np.random.default_rng(0).normal(size=(limit // 1000, 1000))
call(X)
print(X.size)
"""


@on_linux
@pytest.mark.parametrize("call", ["detect(X", "biclusters(X, 'rows', max_blocks=1, alpha=0.5"])
def test_a_matrix_just_under_the_limit_runs_within_the_cap(call):
    run = python(JUST_UNDER.format(call), env=os.environ | {"SLURM_CPUS_ON_NODE": "2"})
    assert run.returncode == 0 and "too large" not in run.stderr, run.stderr
    assert int(run.stdout) > 10**6


@pytest.mark.usefixtures("small_machine")
def test_a_huge_file_is_no_sample_sheet(tmp_path):
    with (path := tmp_path / "counts.csv").open("wb") as file:
        file.truncate(10**8)
    with pytest.raises(ValueError, match=r"counts\.csv.*too large for a sample sheet.* MB"):
        gs.detect(NOISE, row_annotations=path, **QUICK)


@on_linux
def test_a_full_disk_is_told_with_the_files_name(tmp_path, capsys):
    (path := tmp_path / "result.json").symlink_to("/dev/full")
    with pytest.raises(OSError, match=r"result\.json") as caught:
        gs.detect(NOISE, **QUICK).save(path)
    assert "Free some space" in str(caught.value)
    np.save(tmp_path / "X.npy", NOISE)
    assert main(["detect", str(tmp_path / "X.npy"), "--n-resamples=19", "--out", str(path)]) == 1
    assert "result.json" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("X", "options"),
    [(NOISE, {"standardize": "rows"}), (NOISE[:2], {}), (NOISE, {"confirm": "flip-columns"})],
)
def test_an_error_of_biclusters_cites_no_option_that_it_set_itself(X, options):
    with pytest.raises(ValueError) as caught:
        gs.biclusters(X, "rows", **QUICK, **options)
    assert "permute" not in str(caught.value)


def test_an_empty_folder_named_cupy_is_no_cupy(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", types.ModuleType("cupy"))
    assert gs.detect(NOISE, **QUICK).backend == "numba"
    with pytest.raises((ImportError, RuntimeError), match=r"(?i)install"):
        gs.detect(NOISE, backend="cupy", **QUICK)
