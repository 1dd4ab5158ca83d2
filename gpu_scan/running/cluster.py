"""Workers on the user's Dask cluster. Importing this loads `distributed`."""

import asyncio
import socket
import threading
import time
import uuid
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from typing import Any

from distributed import WorkerPlugin, get_worker

from gpu_scan._common import warn
from gpu_scan._version import __version__
from gpu_scan.backends.base import Backend
from gpu_scan.backends.cuda.devices import visible_gpus
from gpu_scan.backends.registry import Hardware
from gpu_scan.search.plan import SEARCHES
from gpu_scan.search.problem import SearchProblem

_RECOUNT_SECONDS = 1
QUEUED_SECONDS = 12
"""Of work, for each thread. An adaptive cluster adds a worker for every 5 s that is queued."""


class ProblemHolder(WorkerPlugin):
    """Carries the problem to each worker once, even to one that joins or restarts later."""

    def __init__(self, problem: SearchProblem, hardware: Hardware) -> None:
        self.problem = problem
        self.hardware = hardware

    def setup(self, worker: Any) -> None:
        self._lock = threading.Lock()
        self._backend: Backend | None = None

    def teardown(self, worker: Any) -> None:
        if self._backend is not None:
            self._backend.close()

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


def _host_and_gpus() -> tuple[str, tuple[str, list[str]] | None]:
    return socket.gethostname(), visible_gpus()


class Census:
    """Counts a cluster's threads now and then, and warns of no workers or of ill-shared GPUs."""

    def __init__(self, client: Any, hardware: Hardware) -> None:
        self._client = client
        self._threads: dict[str, int] | None = None
        self._counted_at = -float("inf")
        self._gpus: dict[str, Any] = {}
        self._watches_gpus = hardware.backend in ("auto", "cupy")

    def threads(self) -> int:
        """At least 1, so that there is work queued for the first worker to join."""
        if time.monotonic() - self._counted_at > _RECOUNT_SECONDS:
            before, self._threads = self._threads, self._client.nthreads()
            if not self._threads and before is None:
                warn("The Dask cluster has no workers yet. The run waits until one joins.")
            elif not self._threads and before:
                warn("The Dask cluster has lost all its workers. The run waits until one joins.")
            if self._watches_gpus and self._threads:
                self._check_gpus(self._threads)
            self._counted_at = time.monotonic()
        return max(1, sum((self._threads or {}).values()))

    def all_have_gpus(self) -> bool:
        """Say whether there are workers, and each of them will search on a GPU."""
        self.threads()
        seen = [self._gpus.get(address) for address in self._threads or ()]
        return bool(seen) and all(own and own[1] for own in seen)

    def _check_gpus(self, threads: dict[str, int]) -> None:
        if not (new := [address for address in threads if address not in self._gpus]):
            return
        self._gpus |= dict.fromkeys(new)
        # A worker may have left since it was counted.
        with suppress(Exception):
            self._gpus |= self._client.run(_host_and_gpus, workers=new, on_error="ignore")
        users: Counter[tuple[str, str]] = Counter()
        seen = set()
        for address, count in threads.items():
            host, gpus = self._gpus[address] or ("", None)
            if gpus:
                users[host, gpus[0]] += count
                seen |= {(host, gpu) for gpu in gpus[1]}
        for (host, _), count in users.most_common():
            if count > 1 and (idle := sum(place == host for place, _ in seen - set(users))):
                self._watches_gpus = False
                warn(
                    f"On {host}, {count} Dask worker threads share one GPU, with {idle} more idle. "
                    "Start one worker for each GPU, with dask-cuda or CUDA_VISIBLE_DEVICES."
                )
                return


class Cluster:
    seconds_per_range = 1.0
    first_range = 4
    ranges_each = QUEUED_SECONDS

    def __init__(self, problem: SearchProblem, hardware: Hardware, client: Any) -> None:
        self._client = client
        self._name = f"gpu-scan-{uuid.uuid4().hex}"
        client.register_plugin(ProblemHolder(problem, hardware), name=self._name)
        self._census, self.has_latency = Census(client, hardware), False

    def count(self) -> int:
        return self._census.threads()

    def are_gpus(self) -> bool:
        return self._census.all_have_gpus()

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
        self.count()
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
