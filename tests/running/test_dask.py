"""A real two-process cluster on loopback."""

import json
import os
import pickle
import signal
import time
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, get_worker

import gpu_scan as gs
from gpu_scan.backends.registry import Hardware
from gpu_scan.backends.schedule import null_sums
from gpu_scan.cli.main import main
from gpu_scan.running import cluster as on_dask
from gpu_scan.running.cluster import Census, Cluster
from tests.support.helpers import assert_same_result
from tests.support.matrices import planted
from tests.support.null_cases import CASES, case

X = planted((20, 14), height=1)


@pytest.mark.skipif(os.name != "posix", reason="needs SIGKILL")
def test_a_worker_killed_midway_changes_nothing(client, monkeypatch):
    victim = next(iter(client.run(os.getpid).values()))
    submit, wait, pending, in_flight = Cluster.submit, Cluster.finished_within, set(), []

    def submit_then_kill(self, *arguments):
        assert len(pickle.dumps(arguments)) < 3000, "the matrix must not travel with each task"
        future = submit(self, *arguments)
        pending.add(future.key)
        in_flight.append(len(pending))
        if len(in_flight) == 40:
            os.kill(victim, signal.SIGKILL)
        return future

    def wait_and_note(self, future, seconds):
        if finished := wait(self, future, seconds):
            pending.remove(future.key)
        return finished

    monkeypatch.setattr(Cluster, "submit", submit_then_kill)
    monkeypatch.setattr(Cluster, "finished_within", wait_and_note)
    monkeypatch.setattr(Cluster, "seconds_per_range", 0.002)
    large, options = planted((60, 40), height=1), {"sizes": [(6, 5)], "n_resamples": 3000, "rng": 0}
    assert_same_result(gs.detect(large, client=client, **options), gs.detect(large, **options))
    assert len(in_flight) > 50
    assert max(in_flight) <= 24, "twelve for each worker keep Dask scaling, and more waste a stop"
    assert victim not in client.run(os.getpid).values()
    client.wait_for_workers(2, timeout=60)


def test_calibration_stopping_and_studies_equal_local_ones(client):
    remote, local = (
        gs.calibrate(X.shape, n_resamples=300, rng=0, client=c) for c in (client, None)
    )
    assert_same_result(*(gs.detect(X, calibration=c, rng=0) for c in (remote, local)))
    assert_same_result(*(gs.detect(X, stop_after=3, rng=0, client=c) for c in (client, None)))
    for Y in X, planted():
        assert_same_result(
            *(gs.detect(Y, n_resamples="auto", rng=0, client=c) for c in (client, None))
        )
    wide, fast = planted((40, 33)), {"sizes": "fast", "n_resamples": 19, "rng": 0}
    assert_same_result(*(gs.detect(wide, client=c, **fast) for c in (client, None)))
    study = {"signals": [0, 2], "replicates": 3, "n_resamples": 19, "rng": 0}
    pd.testing.assert_frame_equal(
        *(gs.power_study((12, 9), (3, 3), client=c, **study) for c in (client, None))
    )
    left = client.run(lambda dask_worker: list(dask_worker.plugins)).values()
    assert not any(name.startswith("gpu-scan") for names in left for name in names)


def test_the_scheduler_flag(client, tmp_path, capsys):
    np.save(tmp_path / "X.npy", X)
    flags = ["--json", "--rng", "0", "--scheduler", client.scheduler.address]
    assert main(["detect", str(tmp_path / "X.npy"), *flags]) == 0
    assert json.loads(capsys.readouterr().out) == gs.detect(X, rng=0).to_dict()


def test_what_cannot_go_with_a_client(client):
    with pytest.raises(TypeError, match="Client"):
        gs.detect(X, client="a cluster")
    with pytest.raises(ValueError, match="devices"):
        gs.detect(X, client=client, devices="all")


@pytest.mark.filterwarnings("ignore::gpu_scan.ScanWarning")
@pytest.mark.parametrize("name", CASES)
def test_each_null_gives_its_local_answer(client, name):
    Y, options = case(name)
    assert_same_result(*(gs.detect(Y, client=c, **options) for c in (client, None)))


def test_an_adaptive_cluster_grows_to_its_maximum_and_gives_the_same_answer(monkeypatch):
    # Dask's clock and ours both run ten times as fast, to keep the run short.
    monkeypatch.setattr(Cluster, "seconds_per_range", 0.1)
    monkeypatch.setattr(on_dask, "_RECOUNT_SECONDS", 0.1)
    settings = {"n_workers": 0, "threads_per_worker": 1, "host": "127.0.0.1", "processes": False}
    options = {"n_resamples": 9999, "rng": 0, "backend": "numba", "progress": False}
    expected, workers = gs.detect(X, **options), []

    def slow_on_any_machine(backend, start, stop, *more):
        workers.append(len(cluster.workers))
        time.sleep((stop - start) / 1000)
        return null_sums(backend, start, stop, *more)

    monkeypatch.setattr("gpu_scan.running.workers.null_sums", slow_on_any_machine)
    with (
        LocalCluster(dashboard_address="127.0.0.1:0", protocol="tcp", **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=0, maximum=4, target_duration="500ms", interval="100ms")
        with pytest.warns(gs.ScanWarning, match="no workers yet"):
            result = gs.detect(X, client=client, **options)
    assert max(workers) == 4
    assert_same_result(result, expected)


def census_of(threads, gpus):
    client = SimpleNamespace(nthreads=lambda: dict(threads), run=lambda *_, **__: gpus)
    return Census(client, Hardware.checked(backend="auto"))


def test_losing_every_worker_is_said_once(monkeypatch):
    monkeypatch.setattr(on_dask, "_RECOUNT_SECONDS", -1)
    threads = {"a": 2}
    census = census_of(threads, {"a": ("host", None)})
    assert census.threads() == 2
    threads.clear()
    with pytest.warns(gs.ScanWarning, match="lost all its workers"):
        census.threads()
    assert census.threads() == 1


def test_workers_that_share_a_gpu_while_another_is_idle_get_a_warning():
    def with_second_worker(host, gpus):
        return census_of({"a": 1, "b": 1}, {"a": ("p", ("0", ["0", "1"])), "b": (host, gpus)})

    assert with_second_worker("p", ("1", ["1", "0"])).threads() == 2
    assert with_second_worker("q", ("0", ["0"])).threads() == 2
    assert census_of({"a": 4}, {"a": ("p", ("0", ["0"]))}).threads() == 4
    with pytest.warns(gs.ScanWarning, match="On p, 2 Dask worker threads share one GPU, with 1"):
        with_second_worker("p", ("0", ["0", "1"])).threads()


def test_a_lazy_stack_is_computed_and_searched_on_the_cluster(client):
    import dask.array as da

    def only_on_a_worker(piece):
        get_worker()
        return piece

    stack = np.random.default_rng(0).normal(size=(40, 9, 7))
    lazy = da.from_array(stack, (10, -1, -1)).map_blocks(only_on_a_worker, meta=stack[:0])
    calibration = gs.calibrate((9, 7), sizes=(3, 3), n_resamples=99, rng=0)
    for held in lazy, stack:
        found = gs.scan(held, (3, 3), rng=0, client=client)
        np.testing.assert_array_equal(found.row_masks, gs.scan(stack, (3, 3), rng=0).row_masks)
        pvalues = calibration.pvalues(held, 0, client=client)
        np.testing.assert_array_equal(pvalues, calibration.pvalues(stack, 0))
