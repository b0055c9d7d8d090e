"""A radio that writes down what another one receives.

What it said other than samples goes in a journal: one JSON object a line, in a file beside the recording.
"""

import dataclasses
import json
from contextlib import ExitStack
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._radio import Radio, RadioCounters

NAMESPACE = "pilotless"
VERSION = "1.1.0"  # of the SigMF extension, which covers the journal


class Entry(msgspec.Struct, omit_defaults=True):
    at: int  # the end of the latest receive
    bursts: int = 0  # how many had been sent
    now: int | None = None  # what the clock read
    lost: int = 0  # the length of that receive, if it was not whole
    counters: RadioCounters | None = None  # if they changed


def recording_files(path: str | Path) -> tuple[Path, Path, Path]:
    """The metadata, samples and journal that belong to a name, given with or without a SigMF ending."""
    stem = str(path)
    for ending in (".sigmf-meta", ".sigmf-data", ".sigmf"):
        stem = stem.removesuffix(ending)
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data"), Path(f"{stem}.journal")


def read_journal(path: Path) -> list[Entry]:
    """A last line without its end was cut by a kill, and is left out."""
    if not path.is_file():
        return []
    *lines, _ = path.read_bytes().split(b"\n")
    try:
        return [msgspec.json.decode(line, type=Entry) for line in lines]
    except msgspec.DecodeError as error:
        raise InputError(f"radio: {path} is damaged ({error}); move it away to replay the samples alone") from None


class Recorder(Radio):
    """Wraps a sampled radio, and records to ``path.sigmf-meta``, ``path.sigmf-data`` and ``path.journal``.

    A sample's index in the file is its time. Times that nobody asked for are zeros, and take no disk space where the
    file system has holes. So the metadata is final from the start, and a kill at any moment leaves a valid recording.
    """

    def __init__(self, radio: Radio, path: str | Path, frequency: float | None = None) -> None:
        super().__init__(radio.shape, radio.sample_rate)
        self.counters = radio.counters
        self._radio, self.continues_bursts = radio, radio.continues_bursts
        self._frequency = frequency
        self._paths = recording_files(path)
        self._resources = ExitStack()
        if not self._paths[0].parent.is_dir():
            raise InputError(f"record: the folder {self._paths[0].parent} does not exist; make it first")
        for existing in filter(Path.exists, self._paths):
            raise InputError(f"record: {existing} exists, and a recording is never overwritten; give another name")

    def open(self) -> None:
        metadata, data, journal = self._paths
        with ExitStack() as resources:
            resources.enter_context(self._radio)
            self.deaf_together, self.burst_gap = self._radio.deaf_together, self._radio.burst_gap
            self.packet_size = self._radio.packet_size
            try:
                self._data = resources.enter_context(data.open("xb", buffering=0))
                self._data.truncate(8 * self.shape[0])  # SigMF's own reader cannot open an empty file
                self._journal = resources.enter_context(journal.open("xb", buffering=0))
                metadata.write_text(json.dumps(self._metadata(), indent=2) + "\n")
            except OSError as error:
                raise InputError(f"record: cannot write {data} ({error.strerror}); give another name") from None
            self._resources = resources.pop_all()
        self._resources.callback(self._note)
        self._at = self._bursts = 0
        self._within = False  # a burst that is given in parts, which counts from its first
        self._noted = RadioCounters()

    def close(self) -> None:
        self._resources.close()

    def now(self) -> int:
        now = self._radio.now()
        self._note(now=now)
        return now

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        self._radio.transmit(samples, time)
        self._bursts += 1
        self._note()

    def transmit_part(self, samples: NDArray[Any], time: int, last: bool) -> None:
        self._radio.transmit_part(samples, time, last)
        self._bursts, self._within = self._bursts + (not self._within), not last
        self._note()

    def receive(self, out: NDArray[Any], time: int) -> bool:
        whole = self._radio.receive(out, time)
        self._at = time + len(out)
        self._note(lost=0 if whole else len(out))
        row = 8 * self.shape[0]
        if len(out) and self._at > 0:
            self._write(self._data, np.asarray(out[max(-time, 0) :], "<c8").tobytes(), ending_at=self._at * row)
        return whole

    def _note(self, now: int | None = None, lost: int = 0) -> None:
        changed = self.counters != self._noted
        if changed:
            self._noted = dataclasses.replace(self.counters)
        if changed or lost or now is not None:
            entry = Entry(self._at, self._bursts, now, lost, self._noted if changed else None)
            self._write(self._journal, msgspec.json.encode(entry, enc_hook=int) + b"\n")

    @staticmethod
    def _write(file: Any, content: bytes, ending_at: int | None = None) -> None:
        try:
            if ending_at is not None:
                file.truncate(ending_at)  # first, so that a kill cannot leave part of a sample
                file.seek(ending_at - len(content))
            while content:
                content = content[file.write(content) :]
        except OSError as error:
            raise RunError(f"record: cannot write {file.name} ({error.strerror}); what came before is kept") from None

    def _metadata(self) -> dict[str, Any]:
        began = datetime.now(UTC).strftime("%Y-%m-%dT%H:%M:%S.%fZ")
        capture: dict[str, Any] = {"core:sample_start": 0, "core:datetime": began}
        if self._frequency is not None:
            capture["core:frequency"] = self._frequency
        return {
            "global": {
                "core:version": "1.2.0",
                "core:datatype": "cf32_le",
                "core:num_channels": self.shape[0],
                "core:sample_rate": self.sample_rate,
                "core:recorder": NAMESPACE,
                "core:extensions": [{"name": NAMESPACE, "version": VERSION, "optional": True}],
                f"{NAMESPACE}:journal": True,
                f"{NAMESPACE}:deaf_together": self.deaf_together,
                f"{NAMESPACE}:burst_gap": self.burst_gap,
            },
            "captures": [capture],
            "annotations": [],
        }
