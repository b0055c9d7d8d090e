"""One emulated radio's faults: its chains, its oscillator and its converters. All are drawn from the seed."""

import math

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._ofdm import Layout, phasors
from dsp_blocks._scenario import Scenario

_RIPPLE = 0.05  # amplitude of each of the two side taps of a chain's filter
_KNOTS = 8  # of the phase noise, in an OFDM symbol
_SEGMENT = 4096  # knots


def generator(scenario: Scenario, purpose: str, index: int = 0) -> np.random.Generator:
    """The random draws of one purpose."""
    return np.random.default_rng(random_key(scenario.seed, purpose, index) % 2**64)


class Hardware:
    """The radio called ``name``. A signal of ``expected`` times the noise power comes to its converters at −27 dB of
    full scale, or lower to keep the noise under −40 dB, before the unknown gain. Only a user's carrier is ``detuned``.
    """

    def __init__(self, scenario: Scenario, name: str, channels: int, expected: float, detuned: bool) -> None:
        self.channels = channels
        self._scenario, self._name, layout = scenario, name, Layout(scenario)
        gain, offset = generator(scenario, f"{name} tuning").uniform(-1, 1, 2)
        self.carrier_offset = float(offset * scenario.carrier_offset * detuned)  # subcarriers
        self.nominal_noise = math.sqrt(min(10**-2.7 / (1 + expected), 1e-4))  # amplitudes, on the converters' scale
        self.noise = self.nominal_noise * 10 ** (gain * scenario.receive_gain_db / 20)
        self._fft_size, self._knot = layout.fft_size, layout.symbol / _KNOTS
        self._segments: dict[int, Array] = {}

    def response(self, direction: str, frequencies: Array) -> Array:
        """Each ``transmit`` or ``receive`` chain's response, ``(frequencies, channels)``, in cycles a sample."""
        spread = self._scenario.chain_spread_db
        if not spread:
            return np.ones((len(frequencies), self.channels), np.complex64)
        level, *angles = generator(self._scenario, f"{self._name} {direction} chains").uniform(
            -1, 1, (4, self.channels)
        )
        phase, before, after = np.exp(1j * np.pi * np.array(angles))
        step = np.exp(2j * np.pi * frequencies)[:, None]
        ripple = 1 + _RIPPLE * (before * step + after / step)
        return (10 ** (level * spread / 20) * phase * ripple).astype(np.complex64)

    def mix(self, samples: Array, time: int, sign: int) -> None:
        """Apply the oscillator in place: ``sign`` is 1 to send, and −1 to receive."""
        if self.carrier_offset or self._scenario.phase_noise:
            times = np.arange(time, time + len(samples))
            phase = 2 * np.pi * self.carrier_offset / self._fft_size * times + self._wander(times / self._knot)
            samples *= phasors(sign * phase)[:, None]

    def digitise(self, samples: Array, time: int) -> None:
        """Turn what reaches the receivers, in units of the noise, into their samples, in place."""
        add_normal(samples, random_key(self._scenario.seed, f"{self._name} noise", time >> 32), time % 2**32)
        samples *= np.float32(self.noise)
        self.convert(samples)

    def convert(self, samples: Array) -> None:
        """Round and clip each of I and Q in place."""
        if bits := self._scenario.converter_bits:
            parts, top = samples.view(np.float32), 2 ** (bits - 1) - 1
            np.clip(parts, -1, 1, out=parts)
            parts *= top
            np.rint(parts, out=parts)
            parts /= top

    def _wander(self, knots: Array) -> Array | float:
        if not (self._scenario.phase_noise and len(knots)):
            return 0.0
        first, last = int(knots[0] // _SEGMENT), int(knots[-1] // _SEGMENT)
        self._segments = {
            n: self._segments[n] if n in self._segments else self._walk(n) for n in range(first, last + 1)
        }
        walks = list(self._segments.values())
        walk = np.concatenate([*(each[:-1] for each in walks), walks[-1][-1:]])
        place = knots - first * _SEGMENT
        below = place.astype(np.intp)
        return walk[below] + (place - below) * (walk[below + 1] - walk[below])

    def _walk(self, segment: int) -> Array:
        """A Wiener process over one segment: a bridge between independent ends, so that no past is needed."""
        step = math.radians(self._scenario.phase_noise) / math.sqrt(_KNOTS)
        own, following = (generator(self._scenario, f"{self._name} phase noise", n) for n in (segment, segment + 1))
        start, end = (each.normal(0, step * math.sqrt(_SEGMENT / 2)) for each in (own, following))
        walk = np.concatenate([[0], np.cumsum(own.normal(0, step, _SEGMENT))])
        return start + walk + np.linspace(0, end - start - walk[-1], _SEGMENT + 1)
