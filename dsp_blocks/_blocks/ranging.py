"""The array's blocks that listen before the pilots, and that answer with the beacon."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output
from dsp_blocks._ofdm import ArrayFactors, BeaconBeam, Message, Ranging
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario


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
        self._factors = ArrayFactors(layout, antennas, corrects=scenario.calibration != "off")
        self._ranging, self._users = Ranging(layout, users, antennas), users

    def work(self, preamble: Chunk, frame: Chunk, ratios: Chunk) -> None:
        number, idle, revision = frame.samples[0].tolist()
        message, absent = self.message.buffer(1), self.absent.buffer(1)
        samples = preamble.samples.reshape(-1, self.input.shape[1])
        message[0] = self.hear(samples, number, idle, ratios.samples[0], revision)
        absent[0] = self.absent_in(number)
        receive, transmit = self._factors.latest
        self.receive_factors.send(receive, preamble)
        self.absent.send(absent, preamble)
        self.transmit_factors.send(transmit, preamble)
        self.message.send(message, preamble)

    def report(self) -> dict[str, Any]:
        advances = [float(each.value) if each.count else None for each in self._ranging.advances]
        return {"noise_floor_db": self._factors.noise.decibels, "timing_advance": advances}

    @property
    def factors(self) -> Array:
        """Those to receive and those to transmit, each ``(1, subcarriers, antennas)``."""
        return self._factors.latest

    def absent_in(self, frame: int) -> list[bool]:
        return self._ranging.absent_in(frame)

    def hear(self, samples: Array, frame: int, idle: bool, ratios: Array, revision: int) -> tuple[int, int, float]:
        """Learn from a frame's samples up to its pilots, if there are any, and return its message."""
        self._factors.update(samples, frame, ratios, revision)
        user = frame // self._layout.beacon_every % self._users
        if idle:
            return frame, user, math.inf
        advance = self._ranging.hear(samples, frame, user, self._factors.whitening) if len(samples) else None
        return frame, user, math.nan if advance is None else advance


class BeaconSender(Block):
    """An ``ArraySynchroniser``'s ``message`` and transmit ``factors`` in; the beacon's samples out, once a frame.

    ``output`` has ``(symbol, antennas)`` for each of the beacon's OFDM symbols, and none in a frame without one.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._layout = layout = layout_of(scenario)
        self.input = Input(3, dtype=np.float64, per_frame=True)
        self.factors = Input(layout.subcarriers, scenario.antennas, per_frame=True)
        self.output = Output(layout.symbol, scenario.antennas, per_frame=True)
        self._beam = BeaconBeam(layout, scenario.antennas, scenario.downlink_power)

    def work(self, message: Chunk, factors: Chunk) -> None:
        out = self.output.buffer(self._layout.beacon_rows)
        self.output.send(self.make(message.samples[0], factors.samples[0], out), message)

    def make(self, message: Array, factors: Array, out: Array) -> Array:
        """The part of ``out`` that holds the beacon. ``message`` is the frame, the user, and ``Message.advance``, in
        which NaN stands for unheard and infinity for idle."""
        frame, user, advance = message.tolist()
        if not self._layout.has_beacon(int(frame)):
            return out[:0]
        told = Message(int(user), advance if math.isfinite(advance) else None, math.isinf(advance))
        self._beam.modulate(told, int(frame), factors, out)
        return out
