"""Outside programs and data that some tests compare against."""

import os
from pathlib import Path

import pytest

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def require(present, what):
    """Skip without the peer; fail instead where `.ci/run` has promised to install it."""
    if present:
        return
    if os.environ.get("PILOTLESS_REQUIRE_PEERS"):
        pytest.fail(f"{what} is missing")
    pytest.skip(f"{what} is not installed")
