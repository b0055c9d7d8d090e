"""What a channel model is. One class serves both emulators, the true gain and the studies."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from dsp_blocks._channels.spreading import ageing_weights, tap_powers, term_purposes
from dsp_blocks._core import Array, RunError
from dsp_blocks._numerics import kernel, random_key
from dsp_blocks._ofdm import Layout
from dsp_blocks._scenario import Algorithm, Scenario


class ChannelModel(Algorithm):
    """The small-scale fading ``h[k, m]`` between user k and antenna m, the same in both directions.

    Subclass it and write ``draw`` or ``response``: each has a default made from the other. Give unit mean power, for
    β is applied afterwards, and take every random number from ``random``. ``self.scenario`` has the sizes.
    """

    isotropic = False  # whether a user's channel is white Gaussian across the antennas, given its ``variances``
    keyhole_shares: Array | None = None  # each keyhole's share |c_j|² of the power

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario

    def draw(self, random: np.random.Generator, blocks: int) -> Array:
        """Independent snapshots, ``(blocks, users, antennas)``. By default, of that many realisations."""
        return np.stack([self._snapshot_at(int(index), 0.0) for index in random.integers(2**62, size=blocks)])

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        """One realisation at ``times`` in seconds and ``frequencies`` in Hz from the carrier, as ``(times,
        frequencies, users, antennas)``. ``random`` is in the same state whenever the same realisation is asked for.

        By default snapshots are the taps of the scenario's ``multipath``, and they age with Jakes's spectrum.
        """
        return self._faded(int(random.integers(2**62)), times, frequencies)

    @property
    def has_response(self) -> bool:
        """Whether the model has a ``response`` of its own, and so its own motion and multipath."""
        return type(self).response is not ChannelModel.response

    @cached_property
    def block_fading(self) -> bool:
        """Whether the channel holds still within a frame."""
        if self.has_response:
            return np.allclose(self._snapshot_at(0, 0.0), self._snapshot_at(0, self.frame_seconds), atol=1e-6)
        return not self.scenario.doppler

    @property
    def laws(self) -> list[Hashable]:
        """A value for each user, equal where users' channels have one law up to β."""
        return [0] * self.scenario.users if self.isotropic else list(range(self.scenario.users))

    @property
    def powers(self) -> Array:
        """Each user's mean power before β."""
        return np.ones(self.scenario.users)

    @cached_property
    def frame_seconds(self) -> float:
        """How long a frame lasts as OFDM symbols."""
        return Layout(self.scenario).period / self.scenario.sample_rate

    @property
    def doppler_shift(self) -> float:
        """The greatest Doppler shift in Hz."""
        return self.scenario.doppler * self.scenario.coherence_symbols / self.frame_seconds

    @property
    def longest_delay(self) -> float:
        """In seconds. The sampled emulator carries no later path."""
        prefixes = self.scenario.multipath or int(self.has_response)
        return round(prefixes * self.scenario.prefix) / self.scenario.sample_rate

    def variances(self, blocks: int, purpose: str, index: int) -> Array:
        """What ``fill`` scales each user's power by, ``(blocks, users)``: β, times any keyholes' gain."""
        return np.tile(np.array(self.scenario.large_scale, np.float32), (blocks, 1))

    def fill(self, out: Array, purpose: str, index: int) -> Array:
        """Draw independent snapshots with β into ``out``. Each ``purpose`` and ``index`` has draws of its own."""
        _scale_users(self._snapshots(out, purpose, index), self.variances(len(out), purpose, index))
        return out

    def fill_terms(self, out: Array, frame: int) -> None:
        """Draw what ``ageing_weights`` mix, ``(terms, blocks, users, antennas)``, before β."""
        for term, purpose in zip(out, term_purposes(len(out)), strict=True):
            self._snapshots(term, purpose, frame)

    def sample(self, frame: int, times: Array, frequencies: Array) -> Array:
        """The response with β, at ``times`` from a frame's start. Only a moving ``response`` outlasts a frame."""
        if not self.has_response:
            out = self._faded(frame, times, frequencies)
        elif self.block_fading:
            out = self._realised(frame, times, frequencies)
        else:
            out = self._realised(0, times + frame * self.frame_seconds, frequencies)
        out *= np.sqrt(self.scenario.large_scale).astype(np.float32)[:, None]
        return out

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        out[:] = self._checked("draw", self.draw(self._random(purpose, index), len(out)), len(out))
        return out

    def _wideband_terms(self, terms: int, frequencies: Array, frame: int) -> Array:
        """Like ``fill_terms``, with frequencies for blocks."""
        weights = self._tap_weights(frequencies, self._last_tap)
        taps = np.empty((terms, weights.shape[1], self.scenario.users, self.scenario.antennas), np.complex64)
        self.fill_terms(taps, frame)
        return mixed(weights, taps)

    @property
    def _last_tap(self) -> int:
        return round(self.scenario.multipath * self.scenario.prefix)

    def _tap_weights(self, frequencies: Array, last: int) -> Array:
        turns = np.outer(frequencies / self.scenario.sample_rate, np.arange(last + 1))
        return (np.exp(-2j * np.pi * turns) * np.sqrt(tap_powers(last))).astype(np.complex64)

    def _faded(self, frame: int, times: Array, frequencies: Array) -> Array:
        weights = ageing_weights(2 * math.pi * self.doppler_shift * times)
        return np.tensordot(weights, self._wideband_terms(weights.shape[1], frequencies, frame), 1)

    def _realised(self, index: int, times: Array, frequencies: Array) -> Array:
        response = self.response(self._random("channel", index), times.copy(), frequencies.copy())
        return self._checked("response", response, len(times), len(frequencies))

    def _snapshot_at(self, index: int, time: float) -> Array:
        return self._realised(index, np.array([time]), np.zeros(1))[0, 0]

    def _random(self, purpose: str, index: int) -> np.random.Generator:
        return np.random.default_rng(random_key(self.scenario.seed, purpose, index) % 2**64)

    def _checked(self, method: str, values: Array, *leading: int) -> Array:
        wanted, name = (*leading, self.scenario.users, self.scenario.antennas), f"{type(self).__name__}.{method}"
        if np.shape(values) != wanted:
            axes = "blocks" if method == "draw" else "times, frequencies"
            raise RunError(f"{name} gave the shape {np.shape(values)}; return ({axes}, users, antennas), here {wanted}")
        values = np.array(values, np.complex64, order="C")
        if not np.isfinite(values).all():
            raise RunError(f"{name} gave NaN or infinity; guard roots and divisions")
        return values


def mixed(weights: Array, taps: Array) -> Array:
    """Taps ``(terms, taps, users, ports)`` at the frequencies of ``weights``, ``(frequencies, taps)``."""
    return (weights @ taps.reshape(*taps.shape[:2], -1)).reshape(len(taps), -1, *taps.shape[2:])


@kernel
def _scale_users(channel: Array, variances: Array) -> None:
    for block in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            parts, deviation = channel[block, user].view(np.float32), np.sqrt(variances[block, user])
            for n in range(len(parts)):
                parts[n] *= deviation
