import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import gpu_scan as gs
from gpu_scan.search.net import resolve_sizes
from gpu_scan.search.plan import make_plan


def test_table_1_of_the_paper():
    table = [1, 2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 16, 20, 24, 28, 32, 40, 48, 56, 64, 80, 96, 112]
    table += [128, 160, 192, 224, 256, 320, 384, 448, 512, 640, 768, 896, 1024]
    assert gs.approximation_net(1024, 3).tolist() == table


@given(st.integers(1, 3000), st.integers(1, 6))
def test_the_net_follows_its_definition(n, k):
    kept = {int(f"{c:b}"[:k].ljust(c.bit_length(), "0"), 2) for c in range(1, n + 1)}
    assert gs.approximation_net(n, k).tolist() == sorted(kept)


@pytest.mark.parametrize(
    ("n", "k"), [(1, 1), (3, 1), (15, 1), (16, 2), (255, 2), (256, 3), (65536, 4)]
)
def test_the_default_k(n, k):
    np.testing.assert_array_equal(gs.approximation_net(n), gs.approximation_net(n, k))


def test_the_default_sizes_leave_out_1_unless_the_axis_is_that_short():
    assert gs.size_net((200, 100)).shape == (168, 2)
    assert len(gs.size_net((200, 100), min_size=1)) == 15 * 13
    assert gs.size_net((1, 5)).tolist() == [[1, 2], [1, 4]]
    assert gs.size_net((200, 100), k=(1, 3), min_size=5, max_size=(8, 6)).tolist() == [
        [8, 5],
        [8, 6],
    ]
    with pytest.raises(ValueError, match="no size from 5 to 5"):
        gs.size_net((200, 100), min_size=5, max_size=5)


def test_the_forms_of_sizes():
    assert resolve_sizes("all", (2, 2)).tolist() == [[1, 1], [1, 2], [2, 1], [2, 2]]
    assert resolve_sizes(np.array([3, 2]), (5, 5)).tolist() == [[3, 2]]
    assert resolve_sizes([(3, 2), (1, 1), (3, 2)], (5, 5)).tolist() == [[3, 2], [1, 1]]


def test_only_sizes_without_near_neighbours_get_many_restarts():
    assert set(make_plan((200, 100), None, "auto", "auto").restarts) == {1}
    sparse = make_plan((200, 100), [(30, 10), (90, 10)], "auto", "auto")
    assert sparse.restarts.tolist() == [80, 200]
    assert make_plan((200, 100), (10, 15), "m+n", 0).restarts.tolist() == [25]
