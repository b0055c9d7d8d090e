"""Fading: Rayleigh, keyhole, Rician and measured channels, with correlation, large-scale fading and ageing."""

import math

import numpy as np

from dsp_blocks._core import Array, InputError, aligned_zeros
from dsp_blocks._numerics import fill_normal, kernel, random_key, threefry
from dsp_blocks._scenario import Scenario, measured_channels

_MOST_ENTRIES = 2**28


def keyhole_shares(scenario: Scenario) -> Array:
    """Each keyhole's share ``|c_j|²`` of the power."""
    shares = np.square(scenario.keyhole_gains)
    return shares / shares.sum()


def _user_draws(scenario: Scenario, blocks: int, each: int, purpose: str, frame: int) -> Array:
    """CN(0, 1) numbers, ``(blocks, users, each)``."""
    draws = np.empty((1, blocks * scenario.users, each), np.complex64)
    return fill_normal(draws, random_key(scenario.seed, purpose, frame)).reshape(blocks, -1, each)


def user_variances(scenario: Scenario, blocks: int, purpose: str, frame: int) -> Array:
    """The variance of a user's channel entries given its keyhole gains, ``β Σ_j |c_j a_j|²``: ``(blocks, users)``."""
    large_scale = np.array(scenario.large_scale, np.float32)
    if scenario.channel != "keyhole":
        return np.tile(large_scale, (blocks, 1))
    gains = _user_draws(scenario, blocks, scenario.keyholes, f"{purpose} keyholes", frame)
    power = np.abs(gains.reshape(-1, scenario.keyholes)) ** 2 @ keyhole_shares(scenario).astype(np.float32)
    return power.reshape(blocks, -1) * large_scale


@kernel
def _scale_users(channel: Array, variances: Array) -> None:
    for block in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            parts, deviation = channel[block, user].view(np.float32), np.sqrt(variances[block, user])
            for n in range(len(parts)):
                parts[n] *= deviation


@kernel
def _correlate(channel: Array, neighbours: Array, fresh: float) -> None:
    """Make white entries a first-order autoregression along the array."""
    for block in range(channel.shape[0]):
        for antenna in range(1, channel.shape[2]):
            for user in range(channel.shape[1]):
                carried = neighbours[user] * channel[block, user, antenna - 1]
                channel[block, user, antenna] = carried + fresh * channel[block, user, antenna]


@kernel
def _distinct_rows(key: int, rows: int, out: Array) -> None:
    """Fill each row of ``out`` with distinct numbers below ``rows``, every arrangement being equally likely."""
    for block in range(len(out)):
        filled = attempt = 0
        while filled < out.shape[1]:
            high, low = threefry(key, block, attempt)
            row, attempt, new = (np.int64(high) * 2**31 + np.int64(low) // 2) % rows, attempt + 1, 1
            for earlier in range(filled):
                if out[block, earlier] == row:
                    new = 0
            out[block, filled] = row
            filled += new


def _phase_steps(scenario: Scenario) -> Array:
    """The phase from one antenna of a half-wavelength line to the next, for each user's bearing."""
    return np.pi * np.sin(np.radians(scenario.user_angles))


def _fill_scattered(out: Array, scenario: Scenario, purpose: str, frame: int) -> Array:
    """Gaussian entries with the array's correlation, of unit power less any direct path's."""
    share = 1 / (1 + 10 ** (scenario.k_factor_db / 10)) if scenario.channel == "rician" else 1.0
    fill_normal(out, random_key(scenario.seed, purpose, frame), 0, math.sqrt(share))
    if correlation := scenario.correlation:
        _correlate(out, correlation * np.exp(1j * _phase_steps(scenario)), math.sqrt(1 - correlation**2))
    return out


def _direct_path(scenario: Scenario, blocks: int, purpose: str, frame: int) -> Array:
    """A plane wave from each user, with a phase of its own in each block."""
    amplitude = (1 + 10 ** (-scenario.k_factor_db / 10)) ** -0.5
    wave = amplitude * np.exp(1j * np.outer(_phase_steps(scenario), np.arange(scenario.antennas)))
    phase = np.angle(_user_draws(scenario, blocks, 1, f"{purpose} direct phase", frame))
    return np.exp(1j * phase) * wave.astype(np.complex64)


def _fill_measured(out: Array, scenario: Scenario, purpose: str, frame: int) -> None:
    snapshots = measured_channels(scenario).snapshots
    has_users = snapshots.shape[1] > 1
    rows = np.empty((len(out), 1 if has_users else scenario.users), np.int64)
    _distinct_rows(random_key(scenario.seed, purpose, frame), len(snapshots), rows)
    out[:] = snapshots[rows[:, 0], : scenario.users] if has_users else snapshots[rows, 0]


def fill_channel(out: Array, scenario: Scenario, purpose: str, frame: int) -> Array:
    """Draw independent channels into ``out``, ``(blocks, users, antennas)``, as they are when a frame begins.

    A keyhole channel is ``√β Σ_j c_j a_j b_j`` with Gaussian ``a_j`` and ``b_j``. Given the ``a_j`` that sum is itself
    Gaussian, so it is drawn as one vector, whatever the number of keyholes.
    """
    if scenario.channel_file:
        _fill_measured(out, scenario, purpose, frame)
    else:
        _fill_scattered(out, scenario, purpose, frame)
    if scenario.channel == "rician":
        out += _direct_path(scenario, len(out), purpose, frame)
    _scale_users(out, user_variances(scenario, len(out), purpose, frame))
    return out


def ageing_weights(scenario: Scenario) -> Array:
    """The weight of each independent term at each symbol of a frame, ``(coherence_symbols, terms)``.

    They are ``J₀(x), √2 J₁(x), √2 J₂(x), …`` at ``x = 2π · doppler · position``. By Neumann's addition theorem the
    rows for x and y have the inner product ``J₀(x − y)``, which is Jakes's autocorrelation. Terms that together hold
    under 1e-8 of the power are left out.
    """
    turned = 2 * np.pi * scenario.doppler * np.arange(scenario.coherence_symbols)
    bessel = np.fft.fft(np.exp(1j * np.outer(turned, np.sin(np.arange(64) * np.pi / 32))))[:, :32].real / 64
    bessel[:, 1:] *= math.sqrt(2)
    tail_power = np.cumsum(bessel[-1, ::-1] ** 2)
    return np.ascontiguousarray(bessel[:, : np.count_nonzero(tail_power > 1e-8)], np.float32)


def _fill_terms(out: Array, scenario: Scenario, frame: int) -> None:
    """Draw the terms of an ageing channel, ``(terms, subbands, users, antennas)``; the first is the unaged channel."""
    blocks, purposes = out.shape[1], ["channel", *(f"channel term {term}" for term in range(1, len(out)))]
    vectors = min(len(out), scenario.keyholes) if scenario.channel == "keyhole" else len(out)
    for term, purpose in zip(out[:vectors], purposes, strict=False):
        _fill_scattered(term, scenario, purpose, frame)
    if scenario.channel == "keyhole":
        # The user moves, so the a_j age and the b_j stay. The triangular factor mixes few vectors to the same effect.
        gains = [_user_draws(scenario, blocks, scenario.keyholes, f"{purpose} keyholes", frame) for purpose in purposes]
        paths = np.stack(gains, axis=-1) * np.sqrt(keyhole_shares(scenario))[:, None]
        mix = np.asarray(np.linalg.qr(paths, mode="r"))
        mix = (mix * np.sign(mix[..., :1, :1].real)).astype(np.complex64)
        np.einsum("skvt,vskm->tskm", mix, out[:vectors].copy(), out=out)
    if scenario.channel == "rician":
        # The direct path turns as exp(j x cos ψ) for a random heading ψ: this is its Jacobi-Anger expansion.
        direct = _direct_path(scenario, blocks, "channel", frame)
        heading = np.angle(_user_draws(scenario, blocks, 1, "channel heading", frame))
        for order, term in enumerate(out):
            term += direct * (math.sqrt(2) * 1j**order * np.cos(order * heading) if order else 1)
    out *= np.sqrt(scenario.large_scale).astype(np.float32)[:, None]


def draw_channel(scenario: Scenario, frame: int = 0, position: int = 0) -> Array:
    """The loopback emulator's channel ``h`` at a symbol of a frame, ``(subbands, users, antennas)``; ``E|h|² = β``."""
    return Fading(scenario).at(frame, position)


class Fading:
    """The channel of each frame, drawn once and kept while that frame may still be in flight."""

    def __init__(self, scenario: Scenario) -> None:
        self.ages = scenario.doppler > 0  # whether the channel changes within a frame
        self._scenario = scenario
        self._weights = ageing_weights(scenario) if self.ages else np.ones((1, 1), np.float32)
        self._frames: dict[int, Array] = {}
        keyholes = scenario.keyholes if scenario.channel == "keyhole" else 0
        entries = self._weights.shape[1] * scenario.subbands * scenario.users * (scenario.antennas + keyholes)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"subbands: a frame's channel takes {entries / 2**27:.1f} GiB, over the limit of "
                f"{_MOST_ENTRIES / 2**27:g} GiB; lower subbands, antennas, users, keyholes or doppler"
            )

    def at(self, frame: int, position: int = 0) -> Array:
        """The channel at one symbol of a frame, ``(subbands, users, antennas)``."""
        terms = self._frames[frame] if frame in self._frames else self._draw(frame)
        if not self.ages:
            return terms[0]
        parts = self._weights[position] @ terms.reshape(len(terms), -1).view(np.float32)
        return parts.view(np.complex64).reshape(terms.shape[1:])

    def _draw(self, frame: int) -> Array:
        scenario = self._scenario
        if len(self._frames) > 3:
            terms = self._frames.pop(next(iter(self._frames)))
        else:
            terms = aligned_zeros((self._weights.shape[1], scenario.subbands, scenario.users, scenario.antennas))
        if self.ages:
            _fill_terms(terms, scenario, frame)
        else:
            fill_channel(terms[0], scenario, "channel", frame)
        self._frames[frame] = terms
        return terms
