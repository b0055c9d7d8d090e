"""A radio that receives a SigMF recording as people bring them: a pair of files, an archive, or a collection."""

import contextlib
import io
import json
import math
import tarfile
import warnings
import zipfile
from collections import deque
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import sigmf
from numpy.typing import NDArray
from sigmf.error import SigMFError
from sigmf.sigmffile import dtype_info, fromarchive, get_dataset_filename_from_metadata

from dsp_blocks._core import InputError, Parameter, RunError
from dsp_blocks._files import read_text
from hw._adapters.sigmf.recorder import NAMESPACE, VERSION, read_journal, recording_files
from hw._radio import EndOfSamples, Recorded, check_shape

_LARGEST_METADATA = 2**28
_ARCHIVES = (".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip")
_DAMAGE = (SigMFError, ValueError, TypeError, LookupError, AttributeError, OSError, EOFError, ArithmeticError)


class Recording:
    """``length`` samples of ``channels`` channels. Integers are scaled to ±1. ``sample_rate`` may be None.

    ``version`` is that of our extension, and empty in others' recordings.
    """

    def __init__(self, path: str | Path) -> None:
        try:
            with warnings.catch_warnings(action="ignore"):  # of annotations beyond a cut, for one
                self._parts = _open(Path(path))
            rates = {_sample_rate(path, part) for part in self._parts} - {None}
            self.sample_rate = rates.pop() if rates else None
            self.length: int = min(part.sample_count for part in self._parts)
            self.channels: int = sum(part.num_channels for part in self._parts)
            self.version = max(_our_version(path, part) for part in self._parts)
            fields = self._parts[0].get_global_info()
            self.deaf_together = _count(fields, f"{NAMESPACE}:deaf_together") or None
            self.burst_gap = _count(fields, f"{NAMESPACE}:burst_gap")
        except InputError:
            raise
        except (*_DAMAGE, tarfile.TarError, zipfile.BadZipFile) as error:
            cause = f"it has no {error}" if isinstance(error, KeyError) else " ".join(str(error).split())[:200]
            raise InputError(f"radio: cannot read {path} as SigMF ({cause}); check it with sigmf_validate") from None
        if rates:
            raise InputError(f"radio: the recordings of {path} differ in sample rate; collect equal ones")
        if not all(part.is_complex_data for part in self._parts):
            raise InputError(f"radio: {path} holds real samples; give a complex recording, such as cf32_le")
        first, *others = self._parts
        self._is_plain = not others and first.data_file is not None and fields["core:datatype"] == "cf32_le"
        self._file: io.BufferedReader | None = None

    def read(self, start: int, count: int) -> NDArray[np.complex64]:
        return np.hstack([part.read_samples(start, count).reshape(count, -1) for part in self._parts])

    def read_into(self, out: NDArray[Any], start: int) -> None:
        """``read`` with no buffer of its own, if the file holds the samples as ``out`` does."""
        part = self._parts[0]
        if not (self._is_plain and out.dtype == "<c8" and out.flags.c_contiguous):
            out[:] = self.read(start, len(out))
            return
        self._file = self._file or open(part.data_file, "rb")  # noqa: SIM115
        self._file.seek(part.data_offset + start * self.channels * out.itemsize)
        if self._file.readinto(out.data) != out.nbytes:
            raise RunError(f"radio: {part.data_file} has become shorter; leave it alone while it is replayed")

    def close(self) -> None:
        if self._file:
            self._file.close()
            self._file = None


def _open(path: Path) -> list[sigmf.SigMFFile]:
    metadata = recording_files(path)[0]
    for candidate in (path, Path(f"{path}.sigmf-collection"), Path(f"{path}.sigmf")):
        if not candidate.is_file() or (candidate != path and metadata.is_file()):
            continue
        if candidate.name.lower().endswith(_ARCHIVES):
            return [fromarchive(candidate)]
        if candidate.suffix.lower() == ".sigmf-collection":
            streams = _read_json(candidate)["collection"]["core:streams"]
            names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
            return [_open_pair(recording_files(candidate.parent / name)[0]) for name in names]
    return [_open_pair(metadata)]


def _read_json(path: Path) -> Any:
    if not path.is_file():
        raise InputError(f"radio: {path} does not exist; give a .sigmf-meta, .sigmf or .sigmf-collection file")
    # A legacy code page can spoil only free text, such as the author's name, and none of that is used.
    text = read_text(path, _LARGEST_METADATA, lambda raw: raw.decode(errors="replace").encode())
    try:
        return json.loads(text, object_hook=lambda fields: {key.lower(): value for key, value in fields.items()})
    except json.JSONDecodeError:
        read_text(path, _LARGEST_METADATA)  # if the code page is to blame, this says so
        raise


def _count(fields: dict[str, Any], key: str, least: int = 0) -> int:
    """A whole number, perhaps quoted; ``least`` if it is not given."""
    given = fields.get(key)
    return least if given is None else Parameter(int, "", low=least, high=2**62).convert(f"radio: {key}", given)


def _sample_rate(path: str | Path, part: sigmf.SigMFFile) -> float | None:
    given = part.get_global_field("core:sample_rate")
    if given is None:
        return None
    with contextlib.suppress(ValueError, TypeError):
        if 0 < float(given) < math.inf:
            return float(given)
    raise InputError(f"radio: {path} has core:sample_rate {given!r}; give a positive number, or remove the key")


def _open_pair(path: Path) -> sigmf.SigMFFile:
    metadata = _read_json(path)
    fields = metadata["global"]
    fields["core:datatype"] = fields["core:datatype"].strip().lower()
    fields["core:num_channels"] = _count(fields, "core:num_channels", 1)
    captures = metadata.setdefault("captures", [])
    metadata["annotations"] = []
    data = get_dataset_filename_from_metadata(path, metadata)
    if data is None:
        raise InputError(f"radio: {recording_files(path)[1]} is missing; keep it beside {path.name}")
    if any(_count(capture, "core:header_bytes") for capture in captures[1:]):
        raise InputError(f"radio: {data} has headers among its samples; convert it to plain SigMF")
    header = _count(captures[0], "core:header_bytes") if captures else 0
    size = data.stat().st_size - header - _count(fields, "core:trailing_bytes")
    row = dtype_info(fields["core:datatype"])["sample_size"] * fields["core:num_channels"]
    if size < row:
        raise InputError(f"radio: {data} holds no samples; record again")
    part = sigmf.SigMFFile(metadata)
    part.set_data_file(data, offset=header, size_bytes=size - size % row, skip_checksum=True)
    expected = fields.pop("core:sha512", None)
    if expected and sigmf.hashing.calculate_sha512(filename=data) != expected.lower():
        raise InputError(f"radio: {data} was cut or changed; remove core:sha512 from {path.name} to replay it anyway")
    return part


def _our_version(path: str | Path, part: sigmf.SigMFFile) -> str:
    for extension in part.get_global_field("core:extensions") or []:
        if isinstance(extension, dict) and extension.get("name") == NAMESPACE:
            if extension["version"].split(".")[0] != VERSION.split(".")[0]:
                raise InputError(f"radio: {path} has format {extension['version']}, not {VERSION}; upgrade pilotless")
            return str(extension["version"])
    return ""


class Replay(Recorded):
    """Sample n of a SigMF recording arrives at time n, as fast as it is asked for. Bursts go nowhere.

    With the journal of a ``Recorder``, the clock readings, losses and counters are those of the live run too.
    """

    continues_bursts = True

    def __init__(self, path: str | Path, channels: int, sample_rate: float) -> None:
        super().__init__((channels,), sample_rate)
        self._path = path
        self._recording: Recording | None = None

    def open(self) -> None:
        self._recording = recording = Recording(self._path)
        if recording.channels != self.shape[0]:
            raise InputError(
                f"radio: {self._path} has {recording.channels} channels and this end has {self.shape[0]}; "
                "use the scenario and the command that recorded it"
            )
        if recording.sample_rate is not None and not abs(recording.sample_rate / self.sample_rate - 1) < 1e-6:
            raise InputError(
                f"sample_rate: {self._path} was recorded at {recording.sample_rate:.10g} Hz, "
                f"not {self.sample_rate:.10g}; set that rate"
            )
        entries = read_journal(recording_files(self._path)[2]) if recording.version else []
        self._readings = deque((entry.at, entry.now) for entry in entries if entry.now is not None)
        self.deaf_together, self.burst_gap = recording.deaf_together, recording.burst_gap
        if recording.version.startswith("1.0."):  # the clock was read once a burst, and twice before the first frame
            ends = (at for (at, _), (following, _) in pairwise(self._readings) if at == following > 0)
            self.soundings_end = next(ends, None)
        self._losses = deque((entry.at - entry.lost, entry.at) for entry in entries if entry.lost)
        self._counts = deque(entry for entry in entries if entry.counters)
        self._at = self._bursts = self._clock = 0
        self._within = False  # a burst that is given in parts

    def close(self) -> None:
        if self._recording:
            self._recording.close()

    def now(self) -> int:
        while self._readings and self._readings[0][0] < self._at:
            self._readings.popleft()
        if self._readings and self._readings[0][0] == self._at:
            self._clock = self._readings.popleft()[1]
        else:
            self._clock = max(self._clock, self._at)
        return self._clock

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        check_shape(self, samples)
        self._bursts += 1
        self._update_counters()

    def transmit_part(self, samples: NDArray[Any], time: int, last: bool) -> None:
        if not self._within:
            self.transmit(samples, time)
        self._within = not last

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        if not self._recording:
            raise RunError("radio: it is not open")
        if time + len(out) > self._recording.length:
            raise EndOfSamples(f"radio: {self._path} ends after {self._recording.length} samples")
        self._at = time + len(out)
        early = min(max(-time, 0), len(out))
        out[:early] = 0
        if early < len(out):
            self._recording.read_into(out[early:], time + early)
        self._update_counters()
        while self._losses and self._losses[0][1] <= time:
            self._losses.popleft()
        return not (self._losses and self._losses[0][0] < self._at)

    def _update_counters(self) -> None:
        while self._counts and (self._counts[0].at, self._counts[0].bursts) <= (self._at, self._bursts):
            vars(self.counters).update(vars(self._counts.popleft().counters))
