"""Finished parts on disk, a file each, named by a digest of everything that went into them."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Sequence
from pathlib import Path

from dsp_blocks._core import InputError, RunError
from flowgraphs._studies.fingerprint import code_digest, own_digest
from flowgraphs._studies.task import Task

_VERSION = 1


def writable_folder(name: str, path: str | os.PathLike[str]) -> Path:
    """Make a folder if need be, or refuse it."""
    with contextlib.suppress(OSError, ValueError):
        Path(path).mkdir(parents=True, exist_ok=True)
        if os.access(path, os.W_OK):
            return Path(path)
    raise InputError(f"{name}: {os.fspath(path)} cannot be written; give a folder that you can write to")


class Checkpoint:
    """The files of some tasks, by index. With ``keep`` false they are removed once the job is complete."""

    def __init__(self, folder: str | os.PathLike[str], tasks: Sequence[Task], keep: bool = True) -> None:
        self._keep, self._paths, folder = keep, [], writable_folder("checkpoint", folder)
        points: dict[tuple[int, int], str] = {}
        digests: dict[tuple[type, ...], str] = {}
        for task in tasks:
            if (own := task.scenario.algorithms.own) not in digests:
                digests[own] = own_digest(task.scenario)
            if (point := (id(task.study), id(task.scenario))) not in points:
                inputs = [type(task.study).__name__, dataclasses.asdict(task.study), task.scenario.to_dict()]
                sources = [code_digest(), digests[own], task.channel_stamp]
                points[point] = hashlib.sha256(repr((_VERSION, inputs, sources)).encode()).hexdigest()[:32]
            self._paths.append(folder / f"{points[point]}-{task.part}.json")

    def load(self, index: int) -> str | None:
        """A task's result, or None if it is missing or damaged."""
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError, AttributeError):
            saved = json.loads(self._paths[index].read_bytes())
            if saved["version"] == _VERSION and saved["check"] == self._check(index, saved["result"]):
                return saved["result"]
        return None

    def save(self, index: int, result: str) -> None:
        """Keep a task's result. A write that is cut short fails the check on loading."""
        saved = {"version": _VERSION, "check": self._check(index, result), "result": result}
        try:
            self._paths[index].write_text(json.dumps(saved), "utf-8")
        except OSError as error:
            raise RunError(f"checkpoint: {self._paths[index]} cannot be written ({error.strerror})") from None

    def finish(self) -> None:
        """The job is complete."""
        for path in () if self._keep else self._paths:
            path.unlink(missing_ok=True)

    def _check(self, index: int, result: str) -> str:
        return hashlib.sha256((self._paths[index].name + result).encode()).hexdigest()
