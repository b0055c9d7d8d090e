"""What the array learns before the pilots: each antenna's noise, and which users are there and how far away."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, aligned_zeros
from dsp_blocks._numerics import to_antennas
from dsp_blocks._ofdm import Average, Beacon, Correlator, DelayMeter, Message, NoiseFloor, mean_powers, middle
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario

JOINING_FRAMES = 3  # from a user's first timing advance to its first pilots, as both ends reckon
MOST_UNANSWERED = 4  # turns to range, before a user counts as gone
_MOST_CORRECTION = 4  # in amplitude: a weak transmitter is not driven harder than this, at the others' cost
_STALE = 0.03  # the change in an antenna's noise amplitude for which the factors are worked out again
_KEPT_FACTORS = 4  # sets of them: frames that are still under way use the older ones


class ArraySynchroniser(Block):
    """The samples before the pilots in, with the ``frame`` on the air and the calibration's ``ratios``.

    ``frame`` is its number, whether it is idle, and a count that changes with the ratios. Once a frame, out come:

    - ``receive_factors`` for the demodulator, which give every antenna unit noise;
    - ``transmit_factors`` for the modulator, which make each transmit chain look like its receive chain;
    - ``message`` for the ``BeaconSender``;
    - ``absent``, which is 1 for each user that sends no pilots.

    The report has the noise floor in dB of full scale, and each user's timing advance (None until it is heard).
    """

    def __init__(self, scenario: Scenario) -> None:
        self._layout = layout = layout_of(scenario)
        antennas, users = scenario.antennas, scenario.users
        self.input = Input(layout.symbol, antennas, per_frame=True)
        self.frame = Input(3, dtype=np.int64, per_frame=True)
        self.ratios = Input(layout.subcarriers, antennas, per_frame=True)
        self.receive_factors = Output(layout.subcarriers, antennas, per_frame=True)
        self.transmit_factors = Output(layout.subcarriers, antennas, per_frame=True)
        self.absent = Output(users, dtype=np.uint8, per_frame=True)
        self.message = Output(3, dtype=np.float64, per_frame=True)

        self._noise, self._whitening = NoiseFloor(), np.ones(antennas, np.float32)
        self._revision = -1
        self._factors, self._newest = aligned_zeros((_KEPT_FACTORS, 2, 1, layout.subcarriers, antennas)), 0
        self._levels = np.zeros((2, layout.subcarriers, antennas), np.float32)
        self._corrects = scenario.calibration != "off"
        self._fft, self._window, self._grid = layout.analyser(), layout.window(), aligned_zeros(self.ratios.shape)
        # Pilots are alike in all subbands and would peak, so the users scramble the uplink.
        self._descrambling = layout.in_stream_order(self._window * layout.sequence("uplink").conj()[:, None])
        sequence = layout.sequence("ranging")[:, None]
        self._despreading, self._ranging_factors = self._window * sequence.conj(), aligned_zeros(self.ratios.shape)
        self._first = layout.ranging - layout.symbol // 2  # of the samples in which a ranging symbol is looked for
        self._correlator = Correlator(layout.modulate(sequence[None]), layout.pilots - self._first, antennas)
        self._delays, self._advances = DelayMeter(layout, 1, antennas), [Average(8) for _ in range(users)]
        self._unanswered, self._sends_from = [MOST_UNANSWERED] * users, [0] * users

    def work(self, preamble: Chunk, frame: Chunk, ratios: Chunk) -> None:
        number, idle, revision = frame.samples[0].tolist()
        message, absent = self.message.buffer(1), self.absent.buffer(1)
        message[0] = self.hear(
            preamble.samples.reshape(-1, len(self._whitening)), number, idle, ratios.samples[0], revision
        )
        absent[0] = self.absent_in(number)
        receive, transmit = self.factors
        self.receive_factors.send(receive, preamble)
        self.absent.send(absent, preamble)
        self.transmit_factors.send(transmit, preamble)
        self.message.send(message, preamble)

    def report(self) -> dict[str, Any]:
        advances = [float(each.value) if each.count else None for each in self._advances]
        return {"noise_floor_db": self._noise.decibels, "timing_advance": advances}

    @property
    def factors(self) -> Array:
        """Those to receive and those to transmit, each ``(1, subcarriers, antennas)``."""
        return self._factors[self._newest]

    def absent_in(self, frame: int) -> list[bool]:
        states = zip(self._unanswered, self._sends_from, strict=True)
        return [unanswered >= MOST_UNANSWERED or frame < first for unanswered, first in states]

    def hear(self, samples: Array, frame: int, idle: bool, ratios: Array, revision: int) -> tuple[int, int, float]:
        """Learn from a frame's samples up to its pilots, if there are any, and return its message."""
        turn, whitening = frame // self._layout.beacon_every, self._whitening
        user = turn % len(self._advances)
        if len(samples) and self._noise.wants(turn):
            self._fft(samples, self._grid, None, self._window)
            self._noise.learn(self._grid)
            whitening = (np.maximum(self._noise.value, middle(self._noise.value) / 4) ** -0.5).astype(np.float32)
            whitening = whitening if np.abs(whitening / self._whitening - 1).max() > _STALE else self._whitening
        if whitening is not self._whitening or revision != self._revision:
            self._whitening, self._revision = whitening, revision
            self._make_factors(ratios)
        if idle or not len(samples):
            return frame, user, math.inf if idle else math.nan
        self._unanswered[user] += 1
        if (late := self._follow(samples, user)) is None and (late := self._search(samples)) is None:
            return frame, user, math.nan
        if abs(late - self._advances[user].value) > self._layout.prefix / 4:  # the user has moved, or is another
            self._advances[user] = Average(8)
        self._advances[user].add(late)
        if self._unanswered[user] > MOST_UNANSWERED:
            self._sends_from[user] = frame + JOINING_FRAMES
        self._unanswered[user] = 0
        return frame, user, self._advances[user].value

    def _make_factors(self, ratios: Array) -> None:
        """The transmit factors have unit mean power on each subcarrier, but for the radio's scale."""
        self._newest = (self._newest + 1) % _KEPT_FACTORS
        (receive,), (transmit,) = self.factors
        np.multiply(self._descrambling, self._whitening, receive)
        np.multiply(self._despreading, self._whitening, self._ranging_factors)
        scale = self._layout.array_unit / math.sqrt(self._layout.fft_size)
        if not self._corrects:
            transmit[:] = scale
            return
        wanted, limited = self._levels
        np.abs(np.divide(self._whitening, ratios, transmit), wanted)
        limited[:] = wanted
        np.minimum(wanted, _MOST_CORRECTION * np.median(limited, 1, overwrite_input=True, keepdims=True), out=limited)
        rms = np.sqrt(np.vecdot(limited, limited) / len(self._whitening))[:, None]
        limited *= scale / rms
        transmit *= np.divide(limited, wanted, limited)

    def _follow(self, samples: Array, user: int) -> float | None:
        """How late the ranging symbol of a user that is there came, if that is much as before."""
        if self._unanswered[user] > MOST_UNANSWERED:
            return None
        layout, expected = self._layout, self._advances[user].value
        late = self._measure(samples, min(max(layout.ranging + round(expected), 0), layout.pilots - layout.symbol))
        return late if late is not None and abs(late - expected) <= layout.prefix / 4 else None

    def _search(self, samples: Array) -> float | None:
        weights, symbol = self._whitening**2, self._layout.symbol
        start = self._first + int(self._correlator.power(samples[self._first :], weights).argmax())
        if (late := self._measure(samples, start)) is None:
            return None
        # The prefix alone, or the end that it repeats, would pass for a symbol that lies a whole FFT further on.
        parts = samples[:symbol], samples[start : start + symbol // 2], samples[start + symbol // 2 : start + symbol]
        quiet, *halves = (float(mean_powers(part) @ weights) for part in parts)
        chance = 6 * quiet / math.sqrt(symbol * len(weights))
        return late if min(halves) - quiet + chance > (max(halves) - quiet) / 4 else None

    def _measure(self, samples: Array, start: int) -> float | None:
        self._fft(samples[start:], self._grid, None, self._ranging_factors)
        arrival = self._delays.measure(self._grid)
        return arrival and start + arrival.delay - self._layout.ranging


class BeaconSender(Block):
    """An ``ArraySynchroniser``'s ``message`` and transmit ``factors`` in; the beacon's samples out, once a frame.

    ``output`` has ``(symbol, antennas)`` for each of the beacon's OFDM symbols, and none in a frame without one. All
    antennas share the power, with phases that change each frame so that no user stays in a null.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._layout = layout = layout_of(scenario)
        self.input = Input(3, dtype=np.float64, per_frame=True)
        self.factors = Input(layout.subcarriers, scenario.antennas, per_frame=True)
        self.output = Output(layout.symbol, scenario.antennas, per_frame=True)
        self._beacon, self._fft = Beacon(layout), layout.synthesiser(stream=True)
        self._beam = aligned_zeros((layout.beacon_rows * layout.subcarriers, 1, scenario.antennas))
        self._order = layout.in_stream_order(np.arange(len(self._beam)).reshape(layout.beacon_rows, -1).T).T.ravel()
        self._amplitude = np.float32((scenario.downlink_power / scenario.antennas) ** 0.5)

    def work(self, message: Chunk, factors: Chunk) -> None:
        out = self.output.buffer(self._layout.beacon_rows)
        self.output.send(self.make(message.samples[0], factors.samples[0], out), message)

    def make(self, message: Array, factors: Array, out: Array) -> Array:
        """The part of ``out`` that holds the beacon. ``message`` is the frame, the user, and ``Message.advance``, in
        which NaN stands for unheard and infinity for idle."""
        layout, (frame, user, advance) = self._layout, message.tolist()
        if not layout.has_beacon(int(frame)):
            return out[:0]
        grid = self._beacon.grid(Message(int(user), advance if math.isfinite(advance) else None, math.isinf(advance)))
        spread = layout.sequence(f"beam {int(frame)}", factors.shape[1]) * self._amplitude
        to_antennas(grid.reshape(-1, 1, 1)[self._order], spread[None, None], self._beam)
        self._fft(self._beam[:, 0], out.reshape(-1, len(spread)), factors)
        return out
