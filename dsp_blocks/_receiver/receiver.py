"""A user's receiver: estimate the effective gain, and equalise."""

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros
from dsp_blocks._gains import SlowConstants, power_alone, slow_constants
from dsp_blocks._mimo import orthogonal_pilots
from dsp_blocks._numerics import kernel
from dsp_blocks._ofdm import PilotComb
from dsp_blocks._receiver.estimator import Estimator, Observation, make_estimator
from dsp_blocks._scenario import ESTIMATORS, PARAMETERS, Scenario


@kernel
def _listen(received: Array, offset: int, energy: Array, samples: Array, power: Array) -> None:
    """Keep the samples from ``offset`` on, and their running mean power; ``energy`` carries the sum between calls."""
    for step in range(len(received)):
        parts = received[step].reshape(-1).view(np.float32)
        kept, mean = samples[offset + step].reshape(-1).view(np.float32), power[offset + step].reshape(-1)
        weight = float32(1 / (offset + step + 1))
        for n in range(len(parts)):
            kept[n] = parts[n]
        for n in range(len(energy)):
            energy[n] += parts[2 * n] * parts[2 * n] + parts[2 * n + 1] * parts[2 * n + 1]
            mean[n] = energy[n] * weight


@kernel
def _equalise(received: Array, gain: Array, scale: Array, out: Array) -> None:
    """``out = scale · received / gain``, and zero where the gain is."""
    for step in range(len(received)):
        y, g = received[step].reshape(-1).view(np.float32), gain[step].reshape(-1).view(np.float32)
        target = out[step].reshape(-1).view(np.float32)
        for n in range(len(scale)):
            a, b, c, d = y[2 * n], y[2 * n + 1], g[2 * n], g[2 * n + 1]
            factor = scale[n] / (c * c + d * d + float32(1e-30))
            target[2 * n], target[2 * n + 1] = (a * c + b * d) * factor, (b * c - a * d) * factor


@kernel
def _equalise_noise(gain: Array, scale: Array, noise: Array) -> None:
    for step in range(len(gain)):
        g, target = gain[step].reshape(-1).view(np.float32), noise[step].reshape(-1)
        for n in range(len(scale)):
            squared = g[2 * n] * g[2 * n] + g[2 * n + 1] * g[2 * n + 1] + float32(1e-30)
            target[n] = min(target[n] * scale[n] * scale[n] / squared, float32(1e30))


class Receiver(Block):
    """The receivers of some ``users`` (all), each on its own samples, with one estimator: a name or a class.

    All ports are ``(subbands, users)``. ``input`` takes the downlink, and ``true_gain`` exists for a genie alone.
    For each data symbol, ``output`` gives ``y / (√(ρd η) α̂)``, ``gain`` gives α̂, and ``noise`` the variance expected
    of the equalised symbol's error. With ``decide="running"`` a symbol leaves before the next arrives; with ``"slot"``
    all leave after the slot, equalised with its last estimate, or each with its own if the estimator ``follows_phase``.
    Such a one waits for whole OFDM symbols. On OFDM a genie always does, and has ``true_noise`` too.
    """

    def __init__(
        self,
        scenario: Scenario,
        estimator: str | type[Estimator] = "blind",
        users: range | None = None,
        constants: SlowConstants | None = None,
    ) -> None:
        kind = scenario.algorithms.estimators.get(str(estimator)) or ESTIMATORS.find(
            PARAMETERS["estimator"].convert("estimator", [estimator])[0]
        )
        if isinstance(estimator, str) and scenario.sampled:
            kind = kind.behind_radio or kind
        users = users or range(scenario.users)
        shape = (scenario.subbands, len(users))
        self.input = Input(*shape)
        if kind.needs_truth:
            self.true_gain = Input(*shape, per_frame=True)
            if scenario.sampled:
                self.true_noise = Input(*shape, dtype=np.float32, per_frame=True)
        self.output = Output(*shape)
        self.gain = Output(*shape)
        self.noise = Output(*shape, dtype=np.float32)
        constants = constants or (slow_constants if kind.uses_constants else power_alone)(scenario)
        self._estimator = make_estimator(kind, scenario, constants.of_users(users))
        self._scale = np.tile(self._estimator.constants.power**-0.5, scenario.subbands).astype(np.float32)
        self._length = scenario.frame.lengths[Slot.DOWNLINK_DATA]
        self._running = scenario.decide == "running"
        self._despreader = orthogonal_pilots(scenario.users, scenario.users).conj()[:, users] / scenario.users**0.5
        self._comb = PilotComb(scenario) if kind.needs_pilots and scenario.sampled else None
        self._users, self._follows = users, kind.follows_phase or (kind.needs_truth and scenario.sampled)
        self._row = scenario.row_length if self._running else self._length  # the symbols it follows at a time

    def start(self) -> None:
        shape = self.input.shape
        self._samples = aligned_zeros((self._length, *shape))
        self._power = aligned_zeros((self._length, *shape), np.float32)
        self._count = np.arange(1, self._length + 1, dtype=np.float32).reshape(-1, 1, 1)
        self._energy = np.zeros(len(self._scale), np.float32)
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
        _listen(downlink.samples, first, self._energy, self._samples, self._power)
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
            self._tones.append(self._comb.tones(pilots))
            self._pilot[:] = self._comb.nearest(np.mean(self._tones, axis=0), self._users)
        else:
            self._pilot += np.einsum("tsk,tk->sk", pilots.samples, self._despreader[pilots.offset :][: pilots.count])

    def _follow(self, downlink: Chunk, true_gain: Chunk | None, true_noise: Chunk | None) -> None:
        """Estimate for the symbols whose row is now whole, and send the chunks that they complete."""
        self._waiting.append(downlink)
        first, end = self._followed, downlink.offset + downlink.count
        end -= end % self._row if end < self._length else 0
        if end > first:
            gain, noise = self._estimate(first, end, true_gain, true_noise)
            self._gains[first:end], self._noises[first:end], self._followed = gain, 0 if noise is None else noise, end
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
        _equalise_noise(gain, self._scale, noise)
        return gain, noise

    def _send(self, downlink: Chunk, gain: Array, noise: Array | None) -> None:
        out = self.output.buffer(downlink.count)
        _equalise(downlink.samples, gain, self._scale, out)
        self.output.send(out, downlink)
        self.gain.send(gain, downlink)
        if noise is not None:
            self.noise.send(noise, downlink)
