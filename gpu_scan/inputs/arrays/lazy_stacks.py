"""Do the work that the matrices of a Dask stack share once, and not again for each piece."""

import math
from typing import Any

import numpy as np

_LARGEST_SHARED = 2**28
"""Bytes of an array that is kept. A larger one is computed again, so that memory stays bounded."""
_SEVERAL = -1


def with_shared_work_done(stack: Any) -> Any:
    """Compute and keep what several chunks need, such as the mean in `S - S.mean(axis=0)`."""
    import dask
    import dask.array
    from dask.delayed import Delayed

    if not (keys := _shared_keys(stack)):
        return stack
    graph = dict(stack.dask)
    values = dask.compute(*(Delayed(key, graph) for key in keys), optimize_graph=False)
    graph |= dict(zip(keys, values, strict=True))
    return dask.array.Array(graph, stack.name, stack.chunks, meta=stack._meta)


def _shared_keys(stack: Any) -> list[Any]:
    """Walk back from the stack's chunks, and stop at each small array that several of them need."""
    from dask.core import flatten, get_dependencies, toposort

    small = {name for name, layer in stack.dask.layers.items() if _is_small(layer)} - {stack.name}
    if not small or stack.numblocks[0] == 1:
        return []
    graph, shared = dict(stack.dask), []
    needs = {key: get_dependencies(graph, key) for key in graph}
    user = {key: key[1] for key in flatten(stack.__dask_keys__())}
    for key in reversed(toposort(graph, dependencies=needs)):
        if key not in user:
            continue
        if user[key] == _SEVERAL and isinstance(key, tuple) and key[0] in small:
            shared.append(key)
            continue
        for needed in needs[key]:
            user[needed] = user[key] if user.get(needed, user[key]) == user[key] else _SEVERAL
    return shared


def _is_small(layer: Any) -> bool:
    known = layer.collection_annotations or {}
    size = math.prod(known.get("shape", [math.inf])) * np.dtype(known.get("dtype")).itemsize
    return bool(size <= _LARGEST_SHARED)
