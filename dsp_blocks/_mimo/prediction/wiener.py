"""A Wiener filter over time for each bin of delay and angle, designed from that bin's own Doppler spectrum."""

import math

import numpy as np

from dsp_blocks._core import Array, aligned_zeros, fft_size
from dsp_blocks._mimo.prediction.filters import apply_taps, fill_powers, levinson
from dsp_blocks._numerics import Fft, padded

FRAMES = 32  # from which the spectra are taken
_EARLY_DESIGNS = (2, 4, 8, 16, FRAMES)  # the frames of a user's first filters
_DESIGN_EVERY = 16  # frames, from then on; users take turns
_ORDER = 8
_SHIFTS = np.fft.fftfreq(2 * FRAMES)  # the Doppler shifts of a spectrum, in cycles a frame
_WAVES = np.exp(2j * np.pi * np.outer(range(_ORDER), _SHIFTS))
_NEARNESS = np.maximum(np.cos(2 * np.pi * np.subtract.outer(_SHIFTS, _SHIFTS)), 0)
_AROUND = _NEARNESS**100 + 0.003 * _NEARNESS**2  # sums within about 0.02 cycles, and a little far more widely
_GROUP = 16  # the most antennas that are transformed together, which keeps the work linear
_FAINT = 0.03  # of the strongest delay's power. A delay under both that and the noise is dropped
_LOADING = 1e-4  # of a bin's power: the least noise that single precision needs
_CLEAR_DB, _FILLED_DB = -14, -7  # a spectrum's level at its ends, against its mean


def _turns(spectrum: Array, horizons: Array, coherent: bool) -> tuple[Array, float]:
    """Each Doppler shift's factor at each horizon, ``(horizons, shifts)``, and how clear a user's ``spectrum`` is.

    Pilots see shifts only modulo the frame rate. A spectrum that is clear at its ends has not aliased. Otherwise only
    whole frames can be foretold, and a straight line joins them. Unless ``coherent``, the ends are at its widest gap.
    """
    spectrum, end = spectrum / spectrum.sum(), len(_SHIFTS) // 2
    if not coherent:
        end = int((_AROUND @ spectrum).argmin())
    level = 10 * math.log10(max(spectrum[end] * len(spectrum), 1e-9))
    clear = float(np.interp(level, (_CLEAR_DB, _FILLED_DB), (1, 0)))
    shifts = (_SHIFTS - _SHIFTS[end]) % 1 - 0.5 + (_SHIFTS[end] + 0.5) % 1
    mean = np.angle(spectrum @ np.exp(2j * np.pi * shifts)) / (2 * np.pi)
    mean += round(spectrum @ shifts - mean)
    part = horizons[:, None] % 1  # the line turns with the mean shift, so that its two ends do not cancel
    line = np.exp(2j * np.pi * part * (mean - shifts)) * (1 - part + part * np.exp(2j * np.pi * (shifts - mean)))
    return np.exp(2j * np.pi * horizons[:, None] * shifts) * (clear + (1 - clear) * line), clear


def _delay_bins(subbands: int) -> int:
    return max(32, fft_size(subbands))


def memory_entries(shape: tuple[int, ...], horizons: int) -> int:
    """About the most complex numbers that a ``DelayAngleWiener`` holds, and that it works on for one user."""
    rows, bins = horizons + 2, _delay_bins(shape[0]) * shape[2]
    return bins * (shape[1] * (FRAMES + (_ORDER + 4) * rows) + 8 * FRAMES + 3 * _ORDER * rows)


class DelayAngleWiener:
    """Predicts channels of a ``shape``, ``(subbands, users, antennas)``, at fixed ``horizons``, once a frame."""

    def __init__(self, shape: tuple[int, ...], horizons: Array, noise_variance: float, coherent: bool) -> None:
        subbands, users, antennas = shape
        size, groups = _delay_bins(subbands), -(-antennas // _GROUP)
        group = -(-antennas // groups)
        self._horizons, self._noise, self._coherent = horizons, noise_variance, coherent
        self._to_angles = (np.fft.fft(np.eye(group), norm="ortho") / subbands**0.5).astype(np.complex64)
        self._from_angles = self._to_angles.conj() * np.float32(subbands / size)
        rows = np.where(np.arange(size) < subbands, np.arange(size), -1)
        self._to_delays, self._from_delays = Fft(size, True), Fft(size, writes=rows, steps=(size, subbands))
        self._to_shifts = Fft(len(_SHIFTS))
        self._padded = aligned_zeros((subbands, users, groups * group))
        self._history = aligned_zeros((FRAMES, size, users, groups * group))  # a ring, with the pilots' noise
        self._powers = np.zeros((FRAMES, size, users), np.float32)
        self._by_delay = aligned_zeros((len(horizons), size, users, antennas))
        self._out = aligned_zeros((len(horizons), *shape))
        self._filters: dict[int, tuple[Array, Array]] = {}  # of each user: the delays that are kept, and their taps
        self._ages, self._frames = np.zeros(users, int), 0
        self.smooth = np.zeros(users)  # from 0 to 1, as each one's spectrum shows that it has not aliased
        self._filtered(0, *self._design(0, 1))  # loads the kernels, which a user who joins would not wait for

    def __call__(self, history: Array) -> Array:
        """From the last two frames or more, as a ``Forecaster`` keeps them. The result lasts until the next call."""
        self._frames += 1
        self._take_in(history[-1])
        if not history[-2, 0, :, 0].all():  # or else all users were there
            self._ages *= history[-2].any(axis=(0, 2))
        self._ages += 1
        users, antennas = self._out.shape[2:]
        for user, age in enumerate(self._ages.tolist()):
            if age == 1:
                self._by_delay[:, :, user] = self.smooth[user] = 0
                continue
            has_turn = (self._frames + user * _DESIGN_EVERY // users) % _DESIGN_EVERY == 0
            if age in _EARLY_DESIGNS or (age > FRAMES and has_turn):
                self._filters[user] = self._design(user, min(age, FRAMES))
                self._by_delay[:, :, user] = 0
            delays, taps = self._filters[user]
            self._by_delay[:, delays, user] = self._filtered(user, delays, taps)[..., :antennas]
        self._from_delays(*(each.reshape(-1, users * antennas) for each in (self._by_delay, self._out)))
        return self._out

    def _filtered(self, user: int, delays: Array, taps: Array) -> Array:
        """A user's prediction, ``(horizons, delays, padded antennas)``."""
        by_angle = np.empty((len(taps), len(delays), self._padded.shape[2]), np.complex64)
        apply_taps(taps, self._history, self._frames, user, delays, by_angle)
        return (by_angle.reshape(-1, len(self._from_angles)) @ self._from_angles).reshape(by_angle.shape)

    def _take_in(self, observed: Array) -> None:
        whole_groups = observed
        if observed.shape != self._padded.shape:
            (whole_groups := self._padded)[..., : observed.shape[2]] = observed
        by_angle = whole_groups.reshape(-1, len(self._to_angles)) @ self._to_angles
        latest = self._history[self._frames % FRAMES]
        self._to_delays(by_angle.reshape(len(observed), -1), latest.reshape(len(latest), -1))
        self._powers[self._frames % FRAMES] = np.vecdot(parts := latest.view(np.float32), parts) / observed.shape[2]

    def _design(self, user: int, count: int) -> tuple[Array, Array]:
        """From the periodograms of a user's last ``count`` frames, less the noise."""
        frames = np.arange(self._frames + 1 - count, self._frames + 1) % FRAMES
        excess = self._powers[frames, :, user].mean(axis=0) - self._noise
        delays = np.flatnonzero(excess >= min(self._noise, _FAINT * excess.max(), excess.max()))
        series = self._history[frames[:, None], delays, user].reshape(count, -1)
        window = np.zeros((len(_SHIFTS), 1), np.complex64)
        window[:count, 0] = np.sin(np.pi * (np.arange(count) + 0.5) / count)
        window /= np.linalg.norm(window) * math.sqrt(len(_SHIFTS) * self._noise)  # all is now over the noise
        self._to_shifts(series, by_shift := np.empty((len(_SHIFTS), series.shape[1]), np.complex64), window)
        spectra = np.zeros((len(_SHIFTS), padded(series.shape[1])), np.float32)
        fill_powers(by_shift, 1 / len(_SHIFTS), spectra)

        turns, self.smooth[user] = _turns(spectra.sum(axis=1).clip(1e-20), self._horizons, self._coherent)
        waves = _WAVES * np.vstack([np.ones(len(_SHIFTS)), turns])[:, None]
        parts = np.stack([waves.real, waves.imag], axis=2).astype(np.float32)
        correlations = np.tensordot(parts, np.maximum(spectra, 0, out=spectra), 1)
        correlations[0, 0, 0] += 1 + _LOADING * correlations[0, 0, 0]
        levinson(correlations, taps := np.empty_like(correlations))
        taps[:, count:] = 0
        return delays, taps[1:]
