from dataclasses import replace

import pytest

from gpu_scan.search.plan import SEARCHES


@pytest.fixture(autouse=True)
def short_pilot(monkeypatch):
    """The emulator is slow. tests/release/ runs it with the whole pilot."""
    monkeypatch.setitem(SEARCHES, 1, replace(SEARCHES[1], pilot=24))
