"""One emulated radio's faults, drawn from the seed: its chains, oscillator, clock and converters."""

import math
from collections.abc import Callable

import numpy as np

from dsp_blocks._core import Array
from dsp_blocks._numerics import fill_normal, random_key
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._emulation.signal_path import DRIFT_BLOCK, TAPS, digitise, distort, oscillate, quantise, resample
from hw._radio import RadioCounters, limit

_RIPPLE = 0.05  # amplitude of each of the two side taps of a chain's filter
_KNOTS = 8  # of the phase noise, in an OFDM symbol
_SEGMENT = 4096  # knots
_NOISE_ROW = 512  # numbers that are drawn together, at least


def generator(scenario: Scenario, purpose: str, index: int = 0) -> np.random.Generator:
    """The random draws of one purpose."""
    return np.random.default_rng(random_key(scenario.seed, purpose, index) % 2**64)


class Hardware:
    """The radio called ``name``, between its own samples and those of the air, whose clock is ideal.

    A signal of ``expected`` times the noise power comes to its converters at −27 dB of full scale, or lower to keep
    the noise under −40 dB, before the unknown gain. Only a user's crystal is ``detuned``.
    """

    def __init__(self, scenario: Scenario, name: str, channels: int, expected: float, detuned: bool) -> None:
        self.channels = channels
        self._scenario, self._name, layout = scenario, name, layout_of(scenario)
        gain, offset, crystal, delay = generator(scenario, f"{name} tuning").uniform(-1, 1, 4)
        self.clock_error = float(1e-6 * crystal * scenario.clock_ppm * detuned)  # of its rate, and of its carrier
        self.carrier_offset = float(offset * scenario.carrier_offset * detuned)  # subcarriers
        self.carrier_offset += self.clock_error * scenario.frequency / scenario.sample_rate * layout.fft_size
        self.loop_delay = round(scenario.loop_delay * (3 + delay) / 4)
        self.nominal_noise = math.sqrt(min(10**-2.7 / (1 + expected), 1e-4))  # amplitudes, on the converters' scale
        self.noise = self.nominal_noise * 10 ** (gain * scenario.receive_gain_db / 20)
        self._top = 2.0 ** (scenario.converter_bits - 1) - 1 if scenario.converter_bits else 0.0
        self._fft_size, self._knot = layout.fft_size, layout.symbol / _KNOTS
        self._segments: dict[int, Array] = {}
        self._noise_key, self._noise_row = random_key(scenario.seed, f"{name} noise"), -(-_NOISE_ROW // channels)
        self._sender = _FrontEnd(scenario, f"{name} transmit", channels, 1.0, scenario.compression_db)
        self._receiver = _FrontEnd(scenario, f"{name} receive", channels, 1 / self.noise, 0.0)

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

    def now(self, air_time: int) -> int:
        """What its clock shows at a time of the air."""
        return math.ceil(air_time * (1 + self.clock_error))

    def air_time(self, time: int) -> int:
        """The air's time once it has received up to ``time``."""
        return math.floor((time - 1) / (1 + self.clock_error)) + 1

    def transmit(self, samples: Array, time: int, counters: RadioCounters) -> tuple[Array, int]:
        """What a burst becomes on its way to the chains, as a new array, and its time on the air."""
        given = np.ascontiguousarray(samples, np.complex64)
        sent = np.empty_like(given) if self._top else given.copy()
        if self._top and quantise(_parts(given), self._top, _parts(sent)):
            counters.clipped += limit(given, sent)
            quantise(_parts(sent), self._top, _parts(sent))
        self._sender.apply(sent, time, idle_if_zero=True)
        self.mix(sent, time, 1)
        if self.clock_error:  # the interpolation is causal, and so makes TAPS / 2 of the loop delay each way
            rate = 1 + self.clock_error
            first, end = math.ceil(time / rate), math.ceil((time + len(sent) + TAPS - 1) / rate)
            padded = np.pad(sent, [(TAPS - 1, TAPS + 1), (0, 0)])
            sent, time = resample(padded, max(first * rate - time, 0.0), rate, end - first), first
        return sent, time + max(self.loop_delay - TAPS * bool(self.clock_error), 0)

    def receive(self, out: Array, time: int, hear: Callable[[Array, int], bool]) -> bool:
        """Fill ``out`` with its samples from ``time`` on, or with zeros if they are lost.

        ``hear`` fills an array with what reaches the receivers from a time of the air on, in units of their noise.
        """
        direct = out.flags.c_contiguous and out.dtype == np.complex64 and not self.clock_error
        if self.clock_error:
            rate = 1 + self.clock_error
            first, last = math.floor(time / rate), math.floor((time + len(out) - 1) / rate)
            heard: Array = np.zeros((last - first + TAPS + 1, 1), np.complex64)
            whole = hear(heard[:-1], first - TAPS + 1)
            heard = resample(heard, time / rate - first, 1 / rate, len(out))
        else:
            whole = hear(heard := out if direct else np.empty(out.shape, np.complex64), time)
        if whole:
            self.mix(heard, time, -1)
            self._receiver.apply(heard, time)
            digitise(_parts(heard), self._noise_of(time, len(heard)), self.noise, self._top)
        if not (direct and whole):
            out[:] = heard if whole else 0
        return whole

    def mix(self, samples: Array, time: int, sign: int) -> None:
        """Apply the oscillator in place: ``sign`` is 1 to send, and −1 to receive."""
        if len(samples) and (self.carrier_offset or self._scenario.phase_noise):
            first, last = math.floor(time / self._knot), math.floor((time + len(samples) - 1) / self._knot) + 1
            frequency = sign * self.carrier_offset / self._fft_size
            oscillate(samples, time, frequency, self._knot, first, sign / (2 * np.pi) * self._wander(first, last + 1))

    def _noise_of(self, time: int, count: int) -> Array:
        """Drawn in whole rows, which vectorise, so that a sample's noise does not depend on the read that takes it."""
        first, skipped = divmod(time, self._noise_row)
        rows = np.empty((-(-(skipped + count) // self._noise_row), self._noise_row, self.channels), np.complex64)
        fill_normal(rows, self._noise_key + (first >> 32), first % 2**32)
        return _parts(rows.reshape(-1, self.channels)[skipped : skipped + count])

    def _wander(self, first: int, end: int) -> Array:
        """The oscillator's phase at these knots."""
        if not self._scenario.phase_noise:
            return np.zeros(end - first)
        wanted = range(first // _SEGMENT, (end - 1) // _SEGMENT + 1)
        if any(n not in self._segments for n in wanted):
            kept = {n: walk for n, walk in self._segments.items() if abs(n - wanted[0]) <= 2}
            self._segments = kept | {n: self._walk(n) for n in wanted if n not in kept}
        return np.concatenate([self._segments[n][max(first - n * _SEGMENT, 0) : end - n * _SEGMENT] for n in wanted])

    def _walk(self, segment: int) -> Array:
        """A Wiener process over one segment: a bridge between independent ends, so that no past is needed."""
        step = math.radians(self._scenario.phase_noise) / math.sqrt(_KNOTS)
        own, following = (generator(self._scenario, f"{self._name} phase noise", n) for n in (segment, segment + 1))
        start, end = (each.normal(0, step * math.sqrt(_SEGMENT / 2)) for each in (own, following))
        walk = np.concatenate([[0], np.cumsum(own.normal(0, step, _SEGMENT))])
        return (start + walk + np.linspace(0, end - start - walk[-1], _SEGMENT + 1))[:-1]


class _FrontEnd:
    """The IQ imbalance, DC offset, compression and drift of one direction's chains, on a scale of ``full_scale``."""

    def __init__(self, scenario: Scenario, name: str, channels: int, full_scale: float, compression_db: float) -> None:
        image, offset, drift = generator(scenario, f"{name} front end").uniform(-1, 1, (3, channels))
        self._image = (scenario.iq_imbalance * np.exp(1j * np.pi * image)).astype(np.complex64)
        self._offset = (scenario.dc_offset * full_scale * np.exp(1j * np.pi * offset)).astype(np.complex64)
        self._drift = np.radians(scenario.chain_drift) * drift * DRIFT_BLOCK / scenario.sample_rate
        self._compression = 10 ** (compression_db / 10) - 1
        self._ideal = not (scenario.iq_imbalance or scenario.dc_offset or scenario.chain_drift or compression_db)

    def apply(self, samples: Array, time: int, idle_if_zero: bool = False) -> None:
        if self._ideal:
            return
        first, place = divmod(time, DRIFT_BLOCK)
        blocks = np.arange(first, (time + len(samples)) // DRIFT_BLOCK + 1)
        drift = np.exp(1j * np.outer(blocks, self._drift)).astype(np.complex64)
        offset = self._offset * samples.any(axis=0) if idle_if_zero else self._offset
        distort(samples, place, self._image, offset, self._compression, drift)


def _parts(samples: Array) -> Array:
    return samples.reshape(-1).view(np.float32)
