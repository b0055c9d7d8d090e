"""The base station's end of the OFDM modem."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, Slot
from dsp_blocks._mimo import orthogonal_pilots
from dsp_blocks._ofdm import Message, find_symbol
from dsp_blocks._scenario import Scenario
from hw._modem.calibration import UNNAMED, Calibration
from hw._modem.calibrator import calibrate
from hw._modem.modem import JOINING_FRAMES, Average, Modem
from hw._radio import Radio

_MOST_CORRECTION = 4  # in amplitude: a weak transmitter is not driven harder than this, at the others' cost
_MOST_UNANSWERED = 4  # turns to range, before a user counts as gone


class BaseStationModem(Modem):
    """The array as a symbol radio ``(subbands, antennas)`` with unit noise, on which the channel is reciprocal.

    It follows the scenario's ``calibration``; ``name`` says which radio a saved one must belong to. Its clock sets the
    frames, from the first multiple of ``Layout.period`` after ``open``. Receiving a slot reads no sample beyond it. The
    downlink leaves behind the beacon, as one burst, when its last symbol is given.
    """

    def __init__(self, scenario: Scenario, radio: Radio, name: str = UNNAMED) -> None:
        super().__init__(scenario, radio, scenario.antennas, (Slot.DOWNLINK_DATA,))
        self._name, self._origin = name, 0
        self.calibration: Calibration | None = None
        if scenario.calibration not in ("auto", "off"):
            self.calibration = Calibration.load(scenario.calibration, scenario, name)
        self._whitening = np.ones(scenario.antennas, np.float32)
        self._ranging = self._layout.sequence("ranging")
        self._advances = [Average(8) for _ in range(scenario.users)]
        self._unanswered = np.full(scenario.users, _MOST_UNANSWERED)
        self._sends_from = np.zeros(scenario.users, np.int64)
        self._ranged_frame = self._beacon_frame = -1

    def open(self) -> None:
        super().open()
        try:
            if self._scenario.calibration == "auto":
                self.calibration = calibrate(self._scenario, self._radio, self._name)
        except BaseException:
            self.close()
            raise
        self._ratios = self.calibration.at(self._layout.frequencies) if self.calibration else None
        self._origin = math.ceil(self._radio.now() / self._layout.period) * self._layout.period

    def now(self) -> int:
        return (self._radio.now() - self._origin) * self._frame.symbols // self._layout.period

    def send_beacon(self, frame: int) -> None:
        """Send a frame's beacon with no downlink behind it."""
        self._send(frame, np.empty((0, self._layout.subcarriers, self.shape[1]), np.complex64))

    def status(self) -> dict[str, Any]:
        """Also the calibration's error in dB, and each user's timing advance in samples (None until it is heard)."""
        return super().status() | {
            "calibration_error_db": self.calibration and self.calibration.error_db,
            "timing_advance": [float(each.value) if each.count else None for each in self._advances],
        }

    def _send(self, frame: int, grid: Array) -> None:
        if frame <= self._beacon_frame:
            return
        self._beacon_frame, layout, scenario = frame, self._layout, self._scenario
        user = frame % scenario.users
        message = Message(user, self._advances[user].value if self._ranged_frame == frame else None)
        # All antennas share the beacon's power, with phases that change each frame so that no user stays in a null.
        spread = (
            layout.sequence(f"beam {frame}", scenario.antennas) * (scenario.downlink_power / scenario.antennas) ** 0.5
        )
        grid = np.concatenate([self._beacon.grid(message) * spread, grid])
        grid *= self._correction() * np.float32(layout.array_unit)
        self._radio.transmit(layout.modulate(grid), self._start(frame) + layout.beacon)

    def _correction(self) -> Array:
        """What makes each transmit chain look like its receive chain, at unit mean power on each subcarrier."""
        if self._ratios is None:
            return np.ones(1, np.complex64)
        wanted = self._whitening / self._ratios
        size = np.abs(wanted)
        wanted *= np.minimum(_MOST_CORRECTION * np.median(size, axis=1, keepdims=True) / size, 1)
        return wanted / np.sqrt((np.abs(wanted) ** 2).mean(axis=1, keepdims=True))

    def _start(self, frame: int) -> int:
        return self._origin + frame * self._layout.period

    def _hear(self, frame: int, slot: Slot) -> Array | None:
        layout = self._layout
        if slot == Slot.UPLINK_PILOTS:
            samples = self._hear_pilots(frame)
        elif slot == Slot.UPLINK_DATA:
            samples = self._read(self._start(frame) + layout.uplink_data, layout.rows[slot] * layout.symbol)
        else:
            raise ValueError(f"the base station hears nothing in {slot.name}")
        if samples is None:
            return None
        grid = layout.demodulate(samples) * (self._scrambling.conj() * self._whitening)
        symbols = layout.from_grid(grid, self._frame.lengths[slot])
        absent = (self._unanswered >= _MOST_UNANSWERED) | (frame < self._sends_from)
        if slot == Slot.UPLINK_PILOTS and absent.any():
            # What leaks into an absent user's pilot resembles the others' channels: zero-forcing would null them.
            pilots = orthogonal_pilots(len(symbols), len(absent))[:, absent]
            symbols = symbols - np.tensordot(pilots @ pilots.conj().T / len(symbols), symbols, 1)
        return symbols

    def _hear_pilots(self, frame: int) -> Array | None:
        """The pilots' samples, after learning from the quiet and ranging symbols before them."""
        layout = self._layout
        samples = self._read(self._start(frame), layout.uplink_data)
        if samples is None:
            self.send_beacon(frame)  # no downlink will follow
            return None
        self._learn_noise(layout.demodulate(samples[: layout.symbol])[0])
        usual = np.median(self._noise.value)
        self._whitening = (np.maximum(self._noise.value, usual / 4) ** -0.5).astype(np.float32)

        user, first = frame % len(self._advances), layout.ranging - layout.symbol // 2
        self._unanswered[user] += 1
        if arrival := find_symbol(layout, samples[first : layout.pilots] * self._whitening, self._ranging):
            late = first + arrival.delay - layout.ranging
            if abs(late - self._advances[user].value) > layout.prefix / 4:  # the user has moved, or is another
                self._advances[user] = Average(8)
            self._advances[user].add(late)
            if self._unanswered[user] > _MOST_UNANSWERED:
                self._sends_from[user] = frame + JOINING_FRAMES
            self._ranged_frame, self._unanswered[user] = frame, 0
        return samples[layout.pilots :]
