"""Linear MMSE interpolation between OFDM's downlink pilots, over frequency and then time."""

from typing import NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._ofdm import PilotComb, PilotPattern, phasors
from dsp_blocks._receiver.tracking.acquisition import strongest_turn
from dsp_blocks._receiver.tracking.smoother import smooth_series

_SEARCHES = 4  # steps of the smoother towards its likeliest model


def _common_phase(pilots: Array, positions: Array, rows: int) -> Array:
    """The phase ``(..., rows)`` that ``pilots`` ``(..., symbols, tones)`` share, in straight lines between them."""
    steps = np.angle(np.vecdot(pilots[..., :-1, :], pilots[..., 1:, :]))
    known = np.cumsum(np.concatenate([np.zeros((*steps.shape[:-1], 1)), steps], axis=-1), axis=-1)
    known += np.angle((pilots.sum(axis=-1) * np.exp(-1j * known)).sum(axis=-1, keepdims=True))
    if len(positions) == 1:
        return np.repeat(known, rows, axis=-1)
    left = np.clip(np.searchsorted(positions, np.arange(rows)) - 1, 0, len(positions) - 2)
    return known[..., left] + steps[..., left] * (np.arange(rows) - positions[left]) / np.diff(positions)[left]


class _InTime(NamedTuple):
    """How the pilot symbols foretell the others, once the common phase is out and the gain has unit mean power."""

    components: Array  # (symbols, symbols), orthonormal: the sums of the pilot symbols that are uncorrelated
    gain: Array  # (rows, components)
    error: Array  # (rows,): what even pilots without noise leave unknown
    leak: Array  # (rows, symbols + 2): from the leak at the pilots, its mean over the band, and one

    @classmethod
    def regressed(cls, own: Array, leak: Array, positions: Array) -> "_InTime":
        own = own * np.exp(-1j * _common_phase(own[:, positions], positions, own.shape[1]))[..., None]
        power = np.square(np.abs(own[:, positions])).mean(axis=(1, 2), keepdims=True) + 1e-30
        own, leak = own / np.sqrt(power), leak / power
        covariance = np.einsum("dtf,dpf->tp", own, own[:, positions].conj()).real / own[:, 0].size
        variances, components = np.linalg.eigh(covariance[positions])
        gain = covariance @ components / (variances + 1e-6)
        error = np.square(np.abs(own - gain @ components.T @ own[:, positions])).mean(axis=(0, 2))
        scale = 1 / (leak.mean(axis=(1, 2), keepdims=True) + 1e-3)  # so that the worst slots do not decide alone
        given, wanted = (
            np.concatenate((part * scale).swapaxes(1, 2)) for part in (_regressors(leak[:, positions]), leak)
        )
        return cls(components, gain, error, np.linalg.lstsq(given, wanted, 1e-3)[0].T)


def _regressors(leak: Array) -> Array:
    ones = np.ones_like(leak[..., :1, :])
    return np.concatenate([leak, ones * leak.mean(axis=(-2, -1), keepdims=True), ones], axis=-2)


def _smoothed(values: Array, variance: float) -> Array:
    model, variances = np.zeros(3, float32), np.full(len(values), variance, float32)
    for _ in range(_SEARCHES):
        smooth_series(out := values.astype(float32), variances, False, model)
    return out


def _nearest(elements: Array, subcarriers: int, width: int) -> Array:
    """For each subcarrier, ``(2, subcarriers)``: twice the nearest of a port's pilots that has any of its ``elements``
    in the subband, and so shares its beam, or else the pilots on either side."""
    places, middles = np.arange(subcarriers), elements.mean(axis=1)
    after = np.minimum(np.searchsorted(middles, places), len(middles) - 1)
    sides = np.array([np.maximum(after - 1, 0), after])
    within = (elements[sides] // width == places[:, None] // width).any(axis=-1)
    distance = np.where(within, np.abs(middles[sides] - places), subcarriers)
    return np.where(distance.min(axis=0) < subcarriers, sides[distance.argmin(axis=0), places], sides)


def _without_delay(pattern: PilotPattern, tones: Array, port: int) -> tuple[Array, float]:
    """The tones less their turn from one subcarrier to the next, which would spoil a cover code; and that turn."""
    slope = strongest_turn(pattern.despread(tones, port)) / pattern.period
    return tones * phasors(slope * np.arange(tones.shape[1])).conj(), slope


def despread(pattern: PilotPattern, tones: Array, port: int) -> tuple[Array, Array]:
    """The middle subcarrier of each of a port's pilots, and what they say before smoothing: ``(symbols, count)``."""
    (flat, slope), middles = _without_delay(pattern, tones, port), pattern.elements(port).mean(axis=1)
    return middles, pattern.despread(flat, port) * phasors(slope * middles)


class PilotInterpolator:
    """Finds the delay and the frequency offset in a user's pilots, takes them out, and interpolates the rest.

    Across frequency, each slot's own likeliest covariance is used. Across time it is that of draws of a user's ``own``
    gain and of another port's ``leak`` into it, ``(slots, OFDM symbols, some subbands)``. The other ports' pilots tell
    their interference in each subband.
    """

    def __init__(self, comb: PilotComb, own: Array, leak: Array) -> None:
        self._positions, self._pattern, self._width = positions, pattern, width = comb.rows, comb.pattern, comb.width
        self._in_time = [_InTime.regressed(own, leak, positions[:count]) for count in range(1, len(positions) + 1)]
        ports = range(len(pattern.offsets))
        self._nearest = [_nearest(pattern.elements(port), pattern.subcarriers, width) for port in ports]

    def __call__(self, tones: Array, port: int, shared: float) -> tuple[Array, Array]:
        """Gain and noise ``(OFDM symbols, subcarriers)``, from the ``tones`` of the pilot symbols so far.

        They hold noise of unit power, and those of the user's ``port`` the power that it ``shared`` with others.
        """
        pattern, width, in_time = self._pattern, self._width, self._in_time[len(tones) - 1]
        ports, variance = len(pattern.offsets), pattern.variance + shared
        tones, slope = _without_delay(pattern, tones, port)
        own, turn = pattern.despread(tones, port), phasors(slope * np.arange(tones.shape[1]))
        phase = phasors(_common_phase(own, self._positions[: len(tones)], len(in_time.gain)))[:, None]
        own = in_time.components.T @ (own * phase[self._positions[: len(tones)]].conj())
        smooth = np.array(
            [_smoothed(part.real, variance / 2) + 1j * _smoothed(part.imag, variance / 2) for part in own]
        )
        error = np.clip(variance - np.square(np.abs(own - smooth)).mean(axis=1), 0, None)
        power = np.square(np.abs(smooth)).mean() + 1e-12
        gain = in_time.gain @ smooth[:, self._nearest[port]].mean(axis=1) * phase * turn

        leak = np.zeros(tones.shape)  # the other ports' mean
        for other in set(range(ports)) - {port}:
            excess = (np.square(np.abs(pattern.despread(tones, other))) - pattern.variance) / (ports - 1)
            leak += excess[:, self._nearest[other]].mean(axis=1)
        scatter = (2 * max(leak.mean(), 0) + pattern.variance) * pattern.variance / max(ports - 1, 1)
        leak = np.repeat([_smoothed(row[::width], scatter) for row in leak], width, axis=1)
        leak = np.maximum(in_time.leak @ _regressors(leak / power), 0) * power * (ports - 1)
        noise = 1 + shared + leak + (power * in_time.error + np.square(in_time.gain) @ error)[:, None]
        if pattern.offsets.shape[1] > 1:  # a DM-RS's pairs may skip subbands, however few the ports
            # Their gain is less sure by half of what a pilot differs from its neighbours, which lie further apart.
            bends = np.square(np.abs(np.diff(smooth, 2) / 2)).mean(axis=1)
            noise += np.outer(np.square(in_time.gain) @ bends / 2, np.not_equal(*self._nearest[port]))
        return gain, noise
