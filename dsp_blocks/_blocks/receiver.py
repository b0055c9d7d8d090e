"""A user's receiver: estimate the effective gain, and equalise."""

from typing import Any

import numpy as np

from dsp_blocks._algorithms import Estimator, Observation, make_estimator, power_alone, slow_constants
from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._gains import SlowConstants
from dsp_blocks._parameters import ESTIMATORS, PARAMETERS
from dsp_blocks._parts import comb_of, downlink_pilots, holes_of, tones_shape
from dsp_blocks._receiver import equalise, equalise_noise, listen
from dsp_blocks._scenario import Scenario, estimator_class


class Receiver(Block):
    """The receivers of some ``users`` (all), each on its own samples, with one estimator: a name or a class.

    All ports are ``(subbands, users)``. ``input`` takes the downlink, and ``true_gain`` exists for a genie alone.
    For each data symbol, ``output`` gives ``y / (√(ρd η) α̂)``, ``gain`` gives α̂, and ``noise`` the variance expected
    of the equalised symbol's error. With ``decide="running"`` a symbol leaves before the next arrives; with ``"slot"``
    all leave after the slot, equalised with its last estimate, or each with its own if the estimator ``follows_phase``.
    Such a one waits for whole OFDM symbols. On OFDM a genie always does, and has ``true_noise`` too.
    With pilots, ``tones`` gives them once a frame, less their known values, for a ``TrackingDecoder``.
    """

    def __init__(
        self,
        scenario: Scenario,
        estimator: str | type[Estimator] = "blind",
        users: range | None = None,
        constants: SlowConstants | None = None,
    ) -> None:
        kind: Any = estimator
        if isinstance(estimator, str):
            kind = scenario.algorithms.estimators.get(str(estimator))
            kind = kind or estimator_class(scenario, PARAMETERS["estimator"].convert("estimator", [estimator])[0])
        else:
            ESTIMATORS.own("estimator", estimator)
        users = users or range(scenario.users)
        shape = (scenario.subbands, len(users))
        self.input = Input(*shape)
        if kind.needs_truth:
            self.true_gain = Input(*shape, per_frame=True)
            if scenario.ofdm:
                self.true_noise = Input(*shape, dtype=np.float32, per_frame=True)
        self.output = Output(*shape)
        self.gain = Output(*shape)
        self.noise = Output(*shape, dtype=np.float32)
        if kind.needs_pilots:
            self.tones = Output(*tones_shape(scenario), len(users), per_frame=True)
        constants = constants or (slow_constants if kind.uses_constants else power_alone)(scenario)
        self._estimator = make_estimator(kind, scenario, constants.of_users(users))
        self._scale = np.tile(self._estimator.constants.power**-0.5, scenario.subbands).astype(np.float32)
        self._length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self._running = scenario.decide == "running"
        self._despreader = downlink_pilots(scenario).conj()[:, users] / scenario.pilot_ports**0.5
        self._comb = comb_of(scenario) if kind.needs_pilots and scenario.ofdm else None
        self._users, self._follows = users, kind.follows_phase or (kind.needs_truth and scenario.ofdm)
        self._row = scenario.row_length if self._running else self._length  # the symbols it follows at a time
        self._pilot_length = (
            len(scenario.pilot_rows) * scenario.subband_width or scenario.pilot_ports
        ) * kind.needs_pilots
        self._steps_a_sample = None  # so far, in each subband: holes must not count in the mean power
        if (holes := holes_of(scenario)) is not None:
            steps = np.arange(1, self._length + 1)[:, None]
            self._steps_a_sample = (steps / np.maximum(np.cumsum(~holes, axis=0), 1)).astype(np.float32)[..., None]

    def start(self) -> None:
        shape = self.input.shape
        self._samples = aligned_zeros((self._length, *shape))
        self._power = aligned_zeros((self._length, *shape), np.float32)
        self._count = np.arange(1, self._length + 1, dtype=np.float32).reshape(-1, 1, 1)
        self._energy = aligned_zeros(self._scale.shape, np.float32)
        self._pilot = aligned_zeros(shape)
        self._no_truth = self._samples[:0]
        self._waiting: list[Chunk] = []
        self._tones: list[Array] = []
        self._followed = 0
        if self._follows:
            self._gains, self._noises = aligned_zeros(self._samples.shape), np.zeros_like(self._power)

    def work(self, downlink: Chunk, true_gain: Chunk | None = None, true_noise: Chunk | None = None) -> None:
        first, end = downlink.offset, downlink.offset + downlink.count
        if downlink.slot == Slot.DOWNLINK_PILOTS:
            self._take_pilots(downlink)
            return
        listen(downlink.samples, first, self._energy, self._samples, self._power)
        if self._steps_a_sample is not None:
            self._power[first:end] *= self._steps_a_sample[first:end]
        if self._follows:
            self._follow(downlink, true_gain, true_noise)
            return
        if self._running:
            self._send(downlink, *self._estimate(first, end, true_gain, true_noise))
            return
        self._waiting.append(downlink)
        if end == self._length:
            last_gain, last_noise = self._estimate(end - 1, end, true_gain, true_noise)
            for chunk in self._waiting:
                gain, noise = self.gain.buffer(chunk.count), None
                gain[:] = last_gain
                if last_noise is not None:
                    noise = self.noise.buffer(chunk.count)
                    noise[:] = last_noise
                self._send(chunk, gain, noise)

    def end_frame(self, frame: int) -> None:
        self._energy[:] = 0
        self._pilot[:] = 0
        self._waiting.clear()
        self._tones.clear()
        self._followed = 0
        self._estimator.reset()

    def _take_pilots(self, pilots: Chunk) -> None:
        if self._comb:  # a whole OFDM symbol
            self._tones.append(self._comb.tones(pilots.samples, pilots.offset, self._users))
            self._pilot[:] = self._comb.nearest(np.mean(self._tones, axis=0), self._users)
        else:
            self._pilot += np.einsum("tsk,tk->sk", pilots.samples, self._despreader[pilots.offset :][: pilots.count])
        if pilots.offset + pilots.count == self._pilot_length and self.tones.listeners:
            tones = self.tones.buffer(1)
            tones[0] = self._tones if self._comb else self._pilot
            self.tones.send(tones, pilots)

    def _follow(self, downlink: Chunk, true_gain: Chunk | None, true_noise: Chunk | None) -> None:
        """Estimate for the symbols whose row is now whole, and send the chunks that they complete."""
        first, end = self._followed, downlink.offset + downlink.count
        end -= end % self._row if end < self._length else 0
        if end > first:
            (gain, noise), self._followed = self._estimate(first, end, true_gain, true_noise), end
            if not self._waiting and (first, end - first) == (downlink.offset, downlink.count):
                self._send(downlink, gain, noise)
                return
            self._gains[first:end], self._noises[first:end] = gain, 0 if noise is None else noise
        self._waiting.append(downlink)
        while self._waiting and self._waiting[0].offset + self._waiting[0].count <= end:
            chunk = self._waiting.pop(0)
            gain, noise = self.gain.buffer(chunk.count), self.noise.buffer(chunk.count)
            gain[:], noise[:] = self._gains[chunk.offset :][: chunk.count], self._noises[chunk.offset :][: chunk.count]
            self._send(chunk, gain, noise)

    def _estimate(
        self, first: int, end: int, true_gain: Chunk | None, true_noise: Chunk | None
    ) -> tuple[Array, Array | None]:
        truth = self._no_truth if true_gain is None else true_gain.samples
        if len(truth) > 1:
            truth = truth[first:end]
        seen = Observation(self._power[first:end], self._count[first:end], self._samples[:end], self._pilot, truth)
        seen.tones, seen.users = np.array(self._tones) if self._tones else None, self._users
        seen.true_noise = true_noise.samples[first:end] if true_noise else None
        gain = self.gain.buffer(end - first)
        self._estimator.estimate(seen, gain)
        if not self.noise.listeners:
            return gain, None
        noise = self.noise.buffer(end - first)
        self._estimator.estimate_noise(seen, gain, noise)
        equalise_noise(gain, self._scale, noise)
        return gain, noise

    def _send(self, downlink: Chunk, gain: Array, noise: Array | None) -> None:
        out = self.output.buffer(downlink.count)
        equalise(downlink.samples, gain, self._scale, out)
        self.output.send(out, downlink)
        self.gain.send(gain, downlink)
        if noise is not None:
            self.noise.send(noise, downlink)
