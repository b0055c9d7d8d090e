"""The previous release, unpacked from the repository's history, as a baseline in the same run."""

import functools
import io
import json
import os
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

COMMIT = "a4680bd"
HERE = Path(__file__).resolve().parents[1]
_folder = functools.cache(lambda: tempfile.TemporaryDirectory(prefix="pilotless-released-"))


@functools.cache
def released_tree() -> Path | None:
    """Where the release lies until this program ends; None without git or without the history."""
    try:
        archive = subprocess.run(["git", "archive", COMMIT], cwd=HERE, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        return None
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(_folder().name)
    return Path(_folder().name)


def run_script(tree: Path | None, script: str | Path, *arguments: object) -> Any:
    """Run a script on the packages of ``tree`` (``HERE`` or ``released_tree()``), and return the JSON that it prints.

    The script may use only what both offer. Without a tree the result is None.
    """
    if tree is None:
        return None
    command = [sys.executable, "-P", str(Path(script).resolve()), *map(str, arguments)]
    done = subprocess.run(command, env=os.environ | {"PYTHONPATH": str(tree)}, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout)
