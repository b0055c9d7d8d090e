import shutil
import tempfile
from pathlib import Path

import pytest


@pytest.fixture
def socket_folder(monkeypatch, tmp_path):
    """An empty temporary folder for this process and its children, short enough for socket paths."""
    assert tmp_path.exists()  # made first, or pytest would put its own folders in ours
    folder = tempfile.mkdtemp(dir="/tmp")
    monkeypatch.setenv("TMPDIR", folder)
    monkeypatch.setattr(tempfile, "tempdir", folder)
    yield Path(folder)
    shutil.rmtree(folder)
