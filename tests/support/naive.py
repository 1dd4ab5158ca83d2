"""Slow, obvious versions of everything, in plain Python and sharing no code with the package."""

import itertools
import statistics
from fractions import Fraction

import numpy as np

PILOT = 128


def philox(counter, key):
    c, (k0, k1) = list(counter), key
    for _ in range(10):
        high0, low0 = divmod(0xD2511F53 * c[0], 2**32)
        high1, low1 = divmod(0xCD9E8D57 * c[2], 2**32)
        c = [high1 ^ c[1] ^ k0, low1, high0 ^ c[3] ^ k1, low0]
        k0, k1 = (k0 + 0x9E3779B9) % 2**32, (k1 + 0xBB67AE85) % 2**32
    return c


def word(index, climb, number, purpose, seed):
    return philox((index // 4, climb, number, purpose), (seed % 2**32, seed // 2**32))[index % 4]


def cell_draw(index, number, seed, stream=0):
    high, low = (word(2 * index + i, stream, number, 0, seed) for i in (0, 1))
    return high * 2**32 + low


def classes_of(labels):
    """Lines with one label, smallest class first, and otherwise as the labels first appear."""
    lines = [[i for i, a in enumerate(labels) if a == b] for b in dict.fromkeys(labels)]
    return sorted(lines, key=len)


def groups_of(permute, row_strata, column_strata):
    rows = classes_of(range(len(row_strata)) if permute == "rows" else row_strata)
    columns = classes_of(range(len(column_strata)) if permute == "columns" else column_strata)
    pairs = sorted(itertools.product(rows, columns), key=lambda pair: tuple(map(len, pair)))
    return [list(itertools.product(*pair)) for pair in pairs]


def shuffled(X, permute, number, seed, present=None):
    groups = groups_of(permute, [0] * X.shape[0], [0] * X.shape[1])
    return shuffled_within(X, groups, number, seed, present)


def shuffled_within(X, groups, number, seed, present=None, stream=0):
    out, slot = X.copy(), 0
    for group in groups:
        cells = [cell for cell in group if present is None or present[cell]]
        for i, cell in enumerate(cells):
            partner = cells[cell_draw(slot, number, seed, stream) * (i + 1) // 2**64]
            out[cell], out[partner] = out[partner], out[cell]
            slot += 1
    return out


def flipped(X, strata, present, number, seed):
    out = X.astype(int) * [
        [-1 if word(i, 0, number, 0, seed) >= 2**31 else 1] for i in range(len(X))
    ]
    for rows, j in itertools.product(classes_of(strata), range(X.shape[1])):
        if rows := [i for i in rows if present[i, j]]:
            out[rows, j] -= (out[rows, j].sum() + len(rows) // 2) // len(rows)
    return out


def curveball(X, row_strata, column_strata, rounds, number, seed):
    X, classes = X.copy(), classes_of(row_strata)
    for turn in range(rounds):
        order = shuffled_within(np.arange(len(X)), classes, number, seed, stream=2 * turn + 1)
        pairs = [order[rows[i : i + 2]] for rows in classes for i in range(0, len(rows) - 1, 2)]
        for pair, (a, b) in enumerate(pairs):
            position = pair * X.shape[1]
            for columns in classes_of(column_strata):
                differing = [j for j in columns if X[a, j] + X[b, j] == 1]
                ones = X[a, differing].sum()
                for t, j in enumerate(differing):
                    draw = word(4 * position + t, 2 * turn + 2, number, 0, seed)
                    X[a, j] = draw * (len(differing) - t) // 2**32 < ones
                    X[b, j] = 1 - X[a, j]
                    ones -= X[a, j]
                position += len(columns)
    return X


def top(values, k):
    return sorted(sorted(range(len(values)), key=lambda i: (-values[i], i))[:k])


def climb(X, size, axis, start, to_beat=None, most_steps=None):
    """Returns (sum, rows, columns), or None for a climb that is dropped."""
    members, reached = {1 - axis: start}, None
    for step in itertools.count(1):
        lines = X[:, members[1]].sum(axis=1) if axis == 0 else X[members[0]].sum(axis=0)
        picked = top(lines.tolist(), size[axis])
        total = int(lines[picked].sum())
        if step == 2 and to_beat is not None and total <= to_beat:
            return None
        if reached is not None and total <= reached:
            return reached, members[0], members[1]
        members[axis], reached, axis = picked, total, 1 - axis
        if step == most_steps:
            return reached, members[0], members[1]


def lean_effort(shape, size):
    """Random starts, rounds and the most steps, as docs/reference/method.md gives them."""
    starts, rounds, steps, vast = (3, 4, 4, "0.7") if max(shape) > 1000 else (2, 3, 3, "0.5")
    shares = Fraction(size[0], shape[0]) + Fraction(size[1], shape[1])
    return (
        starts if max(size) <= 8 else 1,
        1 if shares >= Fraction(vast) else rounds,
        steps if max(size) > 32 else None,
    )


def fast_effort(shape, size):
    starts, rounds, _ = lean_effort(shape, size)
    vast = Fraction(size[0], shape[0]) + Fraction(size[1], shape[1]) >= Fraction(1, 2)
    if max(shape) <= 256:
        return (starts, 1, 2) if max(size) > 16 else (starts, 1 if vast else rounds, None)
    return starts, 1 if vast else rounds, None if max(size) <= 32 else 3 if max(size) <= 128 else 2


def rotated(X, turns, row_strata, column_strata, number, seed, backwards=False):
    """Strata are in order. In `turns`, 0 rotates each row and 1 each column."""
    X = X.copy()
    for axis in turns[:: -1 if backwards else 1]:
        strata = row_strata if axis else column_strata
        parts = [np.flatnonzero(strata == stratum) for stratum in np.unique(strata)]
        for index, (line, part) in enumerate(itertools.product(X.T if axis else X, parts)):
            offset = word(index, axis, number, 0, seed) * len(part) >> 32
            line[part] = np.roll(line[part], offset if backwards else -offset)
    return X


def search(X, sizes, restarts, rounds, number, seed, lean=None):
    """The best (sum, rows, columns) for each size. `lean` gives a coarse net's effort."""
    X, sizes, best = X.astype(np.int64), [tuple(map(int, size)) for size in sizes], {}
    efforts = {s: lean(X.shape, s) if lean else (restarts, rounds, None) for s in sizes}

    def offer(size, block):
        if block and (size not in best or block[0] > best[size][0]):
            best[size] = block

    drawn = 1 if X.shape[1] <= X.shape[0] else 0
    for index, size in enumerate(sizes):
        starts, _, steps = efforts[size]
        for restart in range(starts):
            keys = [word(i, restart, number, 2 + index, seed) >> 8 for i in range(X.shape[drawn])]
            offer(size, climb(X, size, 1 - drawn, top(keys, size[drawn]), None, steps))

    ladders = [sorted({size[axis] for size in sizes}) for axis in (0, 1)]
    tried = {}
    most_rounds = max(effort[1] for effort in efforts.values())
    for done, colour, size in itertools.product(range(most_rounds), (0, 1), sizes):
        if done >= efforts[size][1]:
            continue
        rungs = [ladders[axis].index(size[axis]) for axis in (0, 1)]
        for axis, move in itertools.product((0, 1), (-1, 1)):
            if sum(rungs) % 2 != colour or not 0 <= rungs[axis] + move < len(ladders[axis]):
                continue
            length = ladders[axis][rungs[axis] + move]
            donor = (length, size[1]) if axis == 0 else (size[0], length)
            near = size[axis] / 2 <= length <= size[axis] * 2
            if lean:
                near = move > 0 or size[axis] <= 32
            if near and donor in best and tried.get((size, donor)) != best[donor][0]:
                tried[size, donor] = best[donor][0]
                start = best[donor][2 - axis]
                offer(size, climb(X, size, axis, start, best[size][0], efforts[size][2]))
    return [best[size] for size in sizes]


def brute_force(X, m, n):
    return max(
        X[np.ix_(rows, columns)].sum()
        for rows in itertools.combinations(range(X.shape[0]), m)
        for columns in itertools.combinations(range(X.shape[1]), n)
    )


def permutation_test(X, sizes, count, permute, restarts, rounds, seed, signs=(1,)):
    """The max-T and Bonferroni p-values of a matrix of consecutive small integers."""

    def sums(number):
        Y = shuffled(X, permute, number, seed) if number else X
        found = [search(sign * Y, sizes, restarts, rounds, number, seed) for sign in signs]
        return [block[0] for blocks in found for block in blocks]

    observed = np.array(sums(0))
    pilot = list(zip(*(sums(1 + b) for b in range(PILOT)), strict=True))
    null = np.array([sums(1 + PILOT + b) for b in range(count)])
    centre = np.array([statistics.mean(column) for column in pilot])
    spread = np.array([max(statistics.stdev(column), 0.5) for column in pilot])
    maxima = ((null - centre) / spread).max(axis=1)
    maxt = (1 + np.sum(maxima >= ((observed - centre) / spread).max())) / (count + 1)
    each = (1 + (null >= observed).sum(axis=0)) / (count + 1)
    return maxt, min(1, len(each) * each.min()), maxima
