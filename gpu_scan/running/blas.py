"""Hold BLAS to one thread while any run needs that. The setting belongs to the whole process."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

_lock = threading.Lock()
_shared = ExitStack()
_holders = 0


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Runs may overlap in any order, so the first sets the limit and the last lifts it."""
    global _holders
    with _lock:
        if not _holders:
            _shared.enter_context(_limited())
        _holders += 1
    try:
        yield
    finally:
        with _lock:
            _holders -= 1
            if not _holders:
                _shared.close()


@contextmanager
def _limited() -> Iterator[None]:
    """threadpoolctl lets only the thread that set a limit lift it, so one thread does both."""
    from threadpoolctl import threadpool_limits

    with ThreadPoolExecutor(1) as keeper:
        limit = keeper.submit(threadpool_limits, 1, user_api="blas").result()
        try:
            yield
        finally:
            keeper.submit(limit.restore_original_limits).result()
