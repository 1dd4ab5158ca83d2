"""The share of a call in which some thread holds the interpreter lock.

Compiled code on a second core keeps asking who holds it. Only Python 3.10 and 3.11 will say.
"""

import ctypes
import sys
import threading

import numba
import numpy as np

_ADDRESS = ctypes.cast(ctypes.pythonapi._PyThreadState_UncheckedGet, ctypes.c_void_p).value
_holder = ctypes.CFUNCTYPE(ctypes.c_size_t)(_ADDRESS)


@numba.njit(nogil=True)
def _watch(stop):
    held = looks = 0
    while not stop[0]:
        held, looks = held + (_holder() != 0), looks + 1
    return held / max(looks, 1)


def share_held(function):
    if sys.version_info >= (3, 12):
        return float("nan")
    stop, shares = np.ones(1, np.uint8), []
    _watch(stop)
    stop[0] = 0
    watcher = threading.Thread(target=lambda: shares.append(_watch(stop)))
    watcher.start()
    function()
    stop[0] = 1
    watcher.join()
    return shares[0]
