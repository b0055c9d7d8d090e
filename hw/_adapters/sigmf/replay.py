"""A radio that receives a recording."""

from collections import deque
from itertools import pairwise
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.sigmf.journal import read_journal, recording_files
from hw._adapters.sigmf.reader import Recording
from hw._radio import EndOfSamples, Recorded, check_shape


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
