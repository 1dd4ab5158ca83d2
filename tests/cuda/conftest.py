import shutil
import sys

import pytest

from tests.cuda.fake_cupy import FakeCupy


@pytest.fixture
def install_cupy(monkeypatch, require):
    require(sys.platform == "linux" and shutil.which("g++"), "Linux and g++ for the emulator")

    def install(**options):
        monkeypatch.setitem(sys.modules, "cupy", FakeCupy(**options))
        return sys.modules["cupy"]

    return install
