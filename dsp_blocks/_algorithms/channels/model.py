"""What a channel model is. One class serves both emulators, the true gain and the studies."""

import math
from collections.abc import Callable, Hashable
from functools import cached_property

import numpy as np

from dsp_blocks._channels import delay_phasors, jakes_shifts, scale_users, sum_paths, tap_powers, term_purposes
from dsp_blocks._core import Algorithm, Array, InputError, Own, RunError
from dsp_blocks._numerics import keyed_generator
from dsp_blocks._ofdm import Layout
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import layout_of

_LIGHT_KMH = 299_792_458 * 3.6
_COVARIANCE_BATCH = 256
_POWER_BATCHES, _POWER_DB = 50, 2  # a model of one's own whose mean power is further from one gets a note


class ChannelModel(Algorithm):
    """The small-scale fading ``h[k, m]`` between user k and antenna m, the same in both directions.

    Subclass it and write ``draw`` or ``response``: each has a default made from the other. Give unit mean power, for
    β is applied afterwards, and take every random number from ``random``. ``self.scenario`` has the sizes.
    """

    isotropic = False  # whether a user's channel is white Gaussian across the antennas, given its ``variances``
    keyhole_shares: Array | None = None  # each keyhole's share |c_j|² of the power
    reads: tuple[str, ...] = ()  # the parameters of some models that a built-in one uses; the others get a note
    wideband = False  # whether it calls for OFDM, unless the user says otherwise

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        if all(getattr(cls, name) is getattr(ChannelModel, name) for name in ("draw", "response", "_snapshots")):
            raise InputError(f"channel: {cls.__name__} makes no channel; write its draw or its response")

    def __init__(self, scenario: Parameters) -> None:
        self.scenario = scenario
        self._terms: tuple[int, Array, Array] | None = None
        self._delayed: tuple[bytes, Array] | None = None

    def draw(self, random: np.random.Generator, blocks: int) -> Array:
        """Independent snapshots, ``(blocks, users, antennas)``. By default, of that many realisations."""
        return np.stack([self._snapshot_at(int(index), 0.0) for index in random.integers(2**62, size=blocks)])

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        """One realisation at ``times`` in seconds and ``frequencies`` in Hz from the carrier, as ``(times,
        frequencies, users, antennas)``. ``random`` is in the same state whenever the same realisation is asked for.

        By default snapshots are the taps of the scenario's ``multipath``, and they age with Jakes's spectrum.
        """
        return self._from_paths(int(random.integers(2**62)), times, frequencies)

    @property
    def has_response(self) -> bool:
        """Whether the model has a ``response`` of its own, and so its own motion and multipath."""
        return type(self).response is not ChannelModel.response

    @cached_property
    def block_fading(self) -> bool:
        """Whether the channel holds still within a frame."""
        if self.path_delays is not None:
            return not self.doppler_shift
        times, frequencies = np.array([0, 0.377, 1]) * self.frame_seconds, np.array([self.scenario.sample_rate / 7, 0])
        response = self._realised(0, times, frequencies)[:, 1]
        if not np.allclose(response[2], self._snapshot_at(0, times[2]), atol=1e-3 * np.abs(response).max()):
            raise RunError(
                f"{type(self).__name__}.response depends on which times and frequencies are asked for; "
                "draw the same numbers, all from random, whatever they are"
            )
        return np.allclose(response, response[0], atol=1e-6)

    @property
    def notes(self) -> list[str]:
        """What the user should know of how this scenario's channel is played."""
        if not isinstance(self.scenario.channel, Own):
            return []
        out = np.empty((4, self.scenario.users, self.scenario.antennas), np.complex64)
        power = np.mean([np.square(np.abs(self._snapshots(out, "power", n))).mean() for n in range(_POWER_BATCHES)])
        if abs(level := 10 * math.log10(float(power) + 1e-300)) < _POWER_DB:
            return []
        return [f"{type(self).__name__} has a mean power of about {level:+.0f} dB, not 0, which is added to both SNRs"]

    @property
    def laws(self) -> list[Hashable]:
        """A value for each user, equal where users' channels have one law up to β."""
        return [0] * self.scenario.users if self.isotropic else list(range(self.scenario.users))

    @property
    def powers(self) -> Array:
        """Each user's mean power before β."""
        return np.ones(self.scenario.users)

    @property
    def snapshot_work(self) -> int:
        """Roughly the complex multiplications that a snapshot takes, beyond a few for each entry."""
        return 50_000 if self.path_delays is None and type(self)._snapshots is ChannelModel._snapshots else 0

    @cached_property
    def frame_seconds(self) -> float:
        """How long a frame lasts as OFDM symbols, on average."""
        return self._layout.mean_period / self.scenario.sample_rate

    @property
    def doppler_shift(self) -> float:
        """The greatest Doppler shift in Hz."""
        scenario = self.scenario
        if scenario.doppler:
            return scenario.doppler * scenario.coherence_symbols / self.frame_seconds
        return scenario.speed_kmh / _LIGHT_KMH * scenario.frequency

    @cached_property
    def path_delays(self) -> Array | None:
        """The delay of each of ``path_gains`` in seconds, or None if the model has only a ``response``."""
        return None if self.has_response else np.arange(self._last_tap + 1) / self.scenario.sample_rate

    @property
    def longest_delay(self) -> float:
        """In seconds. The sampled emulator carries no later path."""
        if self.path_delays is None:
            return self.scenario.prefix / self.scenario.sample_rate
        return float(self.path_delays.max())

    def covariance(self) -> Array | None:
        """Each user's ``E{h hᴴ}`` before β, ``(users, antennas, antennas)``, or None where it is the identity."""
        if self.isotropic:
            return None
        users, antennas = self.scenario.users, self.scenario.antennas
        batch, total = np.empty((_COVARIANCE_BATCH, users, antennas), np.complex64), np.zeros((1, 1, 1), complex)
        for index in range(batches := math.ceil(100 * antennas / len(batch))):
            self._snapshots(batch, "covariance", index)
            total = total + batch.transpose(1, 2, 0) @ batch.swapaxes(0, 1).conj()
        return total / (batches * len(batch))

    def variances(self, blocks: int, purpose: str, index: int) -> Array:
        """What ``fill`` scales each user's power by, ``(blocks, users)``: β, times any keyholes' gain."""
        return np.tile(np.array(self.scenario.large_scale, np.float32), (blocks, 1))

    def fill(self, out: Array, purpose: str, index: int) -> Array:
        """Draw independent snapshots with β into ``out``. Each ``purpose`` and ``index`` has draws of its own."""
        scale_users(self._snapshots(out, purpose, index), self.variances(len(out), purpose, index))
        return out

    def fill_terms(self, out: Array, frame: int) -> None:
        """Draw what ``ageing_weights`` mix, ``(terms, blocks, users, antennas)``, before β."""
        for term, purpose in zip(out, term_purposes(len(out)), strict=True):
            self._snapshots(term, purpose, frame)

    @property
    def drop_frames(self) -> int:
        """How long a realisation lasts; 0 is for ever. Unless the user says, that is so if it moves, or else 1."""
        return self.scenario.redraw_every or int(self.block_fading)

    def drop(self, frame: int) -> int:
        """Which realisation a frame meets."""
        return frame // every if (every := self.drop_frames) else 0

    def sample(self, frame: int, times: Array, frequencies: Array) -> Array:
        """A frame's response with β, at ``times`` in seconds from its start."""
        times = self._start(frame) + np.asarray(times, float)
        return self.realisation(self.drop(frame), times, np.asarray(frequencies, float))

    def realisation(self, drop: int, times: Array, frequencies: Array) -> Array:
        """What ``response`` gives, with β, for the realisation of that number."""
        out = self._realised(drop, times, frequencies)
        if any(self.scenario.beta_db):
            out *= np.sqrt(self.scenario.large_scale).astype(np.float32)[:, None]
        return out

    def path_gains(self, drop: int, times: Array) -> Array:
        """A realisation's impulse response at ``path_delays`` before β, ``(times, paths, users, antennas)``."""
        return self._aged(drop, times, lambda purpose: self._taps(self._snapshots, self._last_tap, purpose, drop))

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        out[:] = self._drawn(purpose, index, len(out))
        if not self._draws_follow_seed:
            raise RunError(
                f"{type(self).__name__} gave two different channels for one seed; "
                "take every random number from its argument random, and keep no state"
            )
        return out

    @cached_property
    def _draws_follow_seed(self) -> bool:
        """The emulator and the true gain each draw the channel, and must meet the same one."""
        first, again = (self._drawn("channel", 0, 2) for _ in range(2))
        return np.allclose(first, again, atol=1e-4 * np.abs(first).max())

    def _drawn(self, purpose: str, index: int, blocks: int) -> Array:
        return self._checked("draw", self.draw(self._random(purpose, index), blocks), blocks)

    def _start(self, frame: int) -> float:
        return self._layout.start(frame) / self.scenario.sample_rate

    @cached_property
    def _layout(self) -> Layout:
        return layout_of(self.scenario)

    @property
    def _last_tap(self) -> int:
        return round(self.scenario.multipath * self.scenario.prefix)

    def _taps(self, fill: Callable[[Array, str, int], Array], last: int, purpose: str, drop: int) -> Array:
        taps = fill(np.empty((last + 1, self.scenario.users, self.scenario.antennas), np.complex64), purpose, drop)
        return taps * np.sqrt(tap_powers(last), dtype=np.float32)[:, None, None]

    def _aged(self, drop: int, times: Array, draw: Callable[[str], Array]) -> Array:
        """Independent draws, each turning at a Doppler shift of its own, summed at each time."""
        if not self._terms or self._terms[0] != drop:
            shifts = jakes_shifts(self._random("channel arrivals", drop)) if self.doppler_shift else np.zeros(1)
            self._terms = drop, shifts, np.stack([draw(purpose) for purpose in term_purposes(len(shifts))])
        _, shifts, terms = self._terms
        weights = np.exp(2j * np.pi * self.doppler_shift * np.outer(times, shifts)) / math.sqrt(len(shifts))
        return np.tensordot(weights.astype(np.complex64), terms, 1)

    def _from_paths(self, drop: int, times: Array, frequencies: Array) -> Array:
        if not self._delayed or self._delayed[0] != frequencies.tobytes():
            self._delayed = frequencies.tobytes(), delay_phasors(frequencies, np.asarray(self.path_delays))
        return sum_paths(self._delayed[1], self.path_gains(drop, times))

    def _realised(self, drop: int, times: Array, frequencies: Array) -> Array:
        if self.path_delays is not None:
            return self._from_paths(drop, times, frequencies)
        response = self.response(self._random("channel", drop), times.copy(), frequencies.copy())
        return self._checked("response", response, len(times), len(frequencies))

    def _snapshot_at(self, index: int, time: float) -> Array:
        return self._realised(index, np.array([time]), np.zeros(1))[0, 0]

    def _random(self, purpose: str, index: int) -> np.random.Generator:
        return keyed_generator(self.scenario.seed, purpose, index)

    def _checked(self, method: str, values: Array, *leading: int) -> Array:
        wanted, name = (*leading, self.scenario.users, self.scenario.antennas), f"{type(self).__name__}.{method}"
        if np.shape(values) != wanted:
            axes = "blocks" if method == "draw" else "times, frequencies"
            raise RunError(f"{name} gave the shape {np.shape(values)}; return ({axes}, users, antennas), here {wanted}")
        values = np.array(values, np.complex64, order="C")
        if not np.isfinite(values).all():
            raise RunError(f"{name} gave NaN or infinity; guard roots and divisions")
        return values
