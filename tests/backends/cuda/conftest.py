import pytest


@pytest.fixture(autouse=True)
def always_a_short_pilot(short_pilot):
    """The emulator is slow."""
