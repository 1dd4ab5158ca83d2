"""Workers on the user's Dask cluster. Importing this loads `distributed`."""

import asyncio
import threading
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

from gpu_scan._common import warn
from gpu_scan._version import __version__
from gpu_scan.backends.base import Backend
from gpu_scan.backends.registry import Hardware
from gpu_scan.search.plan import SEARCHES
from gpu_scan.search.problem import Problem

_RECOUNT_SECONDS = 5


class ProblemHolder(WorkerPlugin):
    """Carries the problem to each worker once, even to one that joins or restarts later."""

    def __init__(self, problem: Problem, hardware: Hardware) -> None:
        self.problem = problem
        self.hardware = hardware

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._backend: Backend | None = None

    def teardown(self, worker: Any) -> None:
        if self._backend is not None:
            self._backend.cancel()

    def backend(self) -> Backend:
        if self.problem.plan.search not in SEARCHES.values():
            raise RuntimeError(
                f"A worker runs gpu_scan {__version__}, whose search differs from the client's. "
                "Install the same version everywhere."
            )
        with self._lock:
            if self._backend is None:
                (self._backend,) = self.hardware.open(self.problem)
            return self._backend


def _call_on_worker(plugin: str, function: Callable[..., Any], *arguments: Any) -> Any:
    backend = get_worker().plugins[plugin].backend()
    with backend.activated():
        return function(backend, *arguments)


class Cluster:
    seconds_per_range = 1.0
    first_range = 4

    def __init__(self, problem: Problem, hardware: Hardware, client: Any) -> None:
        self._client = client
        self._name = f"gpu-scan-{uuid.uuid4().hex}"
        self._threads, self._counted_at = 0, -float("inf")
        client.register_plugin(ProblemHolder(problem, hardware), name=self._name)
        self.count()
        if not self._threads:
            warn("The Dask cluster has no workers yet. The run waits until one joins.")

    def count(self) -> int:
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            self._threads = sum(self._client.nthreads().values())
            self._counted_at = time.monotonic()
        return max(1, self._threads)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Any:
        # Results are taken in order, so the oldest task goes first.
        return self._client.submit(
            _call_on_worker,
            self._name,
            function,
            *arguments,
            pure=False,
            priority=-time.monotonic(),
        )

    def finished_within(self, future: Any, seconds: float) -> bool:
        try:
            # Unlike distributed.wait, this needs no default client.
            future.exception(timeout=seconds)
        except (TimeoutError, asyncio.TimeoutError):
            return False
        return True

    def close(self) -> None:
        # If the cluster has gone, the error that brought us here matters more than this one.
        with suppress(Exception):
            self._client.unregister_worker_plugin(self._name)
