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


class Script:
    """A script that stays running on the packages of ``tree`` (``HERE`` or ``released_tree()``), to take short turns.

    It answers each line of JSON arguments with a line of JSON, and may use only what both trees offer. Without a tree
    every answer is NaN.
    """

    def __init__(self, tree: Path | None, name: str, *flags: str) -> None:
        command = [sys.executable, "-P", str(Path(__file__).with_name(name)), *flags]
        environment, pipe = os.environ | {"PYTHONPATH": str(tree)}, subprocess.PIPE
        self._process = tree and subprocess.Popen(command, env=environment, stdin=pipe, stdout=pipe, text=True)

    def __call__(self, *arguments: object) -> Any:
        if not (self._process and self._process.stdin and self._process.stdout):
            return float("nan")
        print(json.dumps(arguments), file=self._process.stdin, flush=True)
        if not (answer := self._process.stdout.readline()):
            raise SystemExit(f"a trial failed: {arguments}")
        return json.loads(answer)
