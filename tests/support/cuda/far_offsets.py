"""Run the search's kernels as if on the end of a batch that no memory here could hold.

Every index is moved up by that many matrices or blocks, and every array's address down to match.
An offset that is worked out in 32 bits then overflows.
"""

import math
import re

import numpy as np

from tests.support.cuda import emulator
from tests.support.cuda.emulator import Tail

_MOST_TASKS = 2**30
"""What `batch_size` allows."""
_EARLIER_BLOCKS = 2**20


def _after(matrices, *arrays):
    return tuple(Tail(array, matrices * math.prod(array.shape[1:])) for array in arrays)


def _constant(source, name):
    return int(re.search(rf"#define {name} \((\d+)\)", source)[1])


def launch(source, name, grid, block, arguments, shared_bytes, **emulation):
    first_block = 0
    if name == "lay_out":
        stack, (*lines, rows, columns), count, sign = arguments
        tiles = _constant(source, "ROW_WORDS") * _constant(source, "COLUMN_WORDS")
        earlier = 2**22 // tiles
        batch = *_after(earlier, *lines), rows, columns
        arguments = *_after(earlier, stack), batch, count + np.int32(earlier), sign
        first_block, grid = earlier * tiles, (int(count) * tiles,)
    elif name == "climb":
        arguments, grid = _for_climb(source, *arguments)
        first_block = _EARLIER_BLOCKS
    return emulator.launch(
        source, name, grid, block, arguments, shared_bytes, first_block=first_block, **emulation
    )


def _for_climb(source, batch, blocks, plan, streams, trials, tasks, spill):
    (_, size_count, _, _, group), (_, target_count, _, first, last, finished) = plan, tasks
    each = int(target_count * trials[3])
    earlier = _MOST_TASKS // max(int(size_count), each) - len(blocks[0])
    earlier -= earlier % int(group)
    teams = _constant(source, "THREADS") // _constant(source, "TEAM")
    skipped, needed = earlier * each, -(-int(last - first) // teams)
    spills = np.resize(spill, (needed * bool(len(spill)), spill.shape[1]))
    # The blocks that are skipped never count their tasks, so the counter is a spare one.
    arguments = (
        (*_after(earlier, *batch[:2]), *batch[2:]),
        (*_after(earlier, *blocks[:5]), blocks[5]),
        plan,
        (*_after(earlier, streams[0]), streams[1] + np.int32(earlier), *streams[2:]),
        (Tail(trials[0], skipped), *_after(earlier, trials[1]), *trials[2:]),
        (
            *tasks[:3],
            first + np.int32(skipped - _EARLIER_BLOCKS * teams),
            last + np.int32(skipped),
            finished.copy(),
        ),
        *_after(_EARLIER_BLOCKS, spills),
    )
    return arguments, (needed,)
