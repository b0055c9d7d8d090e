"""What an array multiplies each subcarrier and antenna by, to receive and to transmit.

Reciprocity calibration goes from what its antennas hear of each other to the ratio of each one's chains.
"""

import math
from collections import deque

import numpy as np

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._ofdm.noise import NoiseFloor, middle

_NOTHING = 1e-12  # the power of a ratio that is no ratio: two of them do not agree
_MOST_CORRECTION = 4  # in amplitude: a weak transmitter is not driven harder than this, at the others' cost
_STALE = 0.03  # the change in an antenna's noise amplitude for which the factors are worked out again
_KEPT_FACTORS = 4  # sets of them: frames that are still under way use the older ones


def chain_ratios(heard: Array) -> Array:
    """``c_m = t_m / r_m``, ``(bands, antennas)``, from ``heard[band, m, n] = r_m C_mn t_n`` with any symmetric C.

    It minimises ``Σ_{m ≠ n} |c_m heard_mn − c_n heard_nm|²`` at unit mean power. A factor common to the array cannot
    be known; each band's is chosen to keep its phase nearest to the band before.
    """
    antennas = heard.shape[1]
    ratios, previous = np.empty(heard.shape[:2], complex), np.ones(antennas)
    for band, pairs in enumerate(heard):
        pairs = pairs * (1 - np.eye(antennas))
        cost = np.diag((np.abs(pairs) ** 2).sum(axis=1)) - pairs.conj() * pairs.T
        ratio = np.linalg.eigh(cost)[1][:, 0] * np.sqrt(antennas)
        previous = ratios[band] = ratio * np.exp(1j * np.angle(np.vdot(ratio, previous)))
    return ratios


def ratio_errors(ratios: Array, others: Array) -> Array:
    """The power of each antenna's difference between two results of ``chain_ratios``, relative to theirs."""
    others = others * np.exp(1j * np.angle((others.conj() * ratios).sum(axis=1, keepdims=True)))
    power = (np.abs(ratios) ** 2 + np.abs(others) ** 2) / 2
    return ((np.abs(ratios - others) ** 2 + _NOTHING) / (power + _NOTHING)).mean(axis=0)


def asymmetry(first: Array, second: Array) -> Array:
    """The share of what each antenna exchanges with the others that no ratios make reciprocal.

    Each of two independent measurements of ``heard`` leaves a residual. Noise differs between them and drops out of
    their product; what is left comes from paths that are not the same both ways.
    """
    residuals, power = [], 0.0
    for heard in (first, second):
        evened = chain_ratios(heard)[:, :, None] * heard
        residuals.append(evened - evened.swapaxes(1, 2))
        power = power + (np.abs(evened) ** 2).sum(axis=(0, 2)) + (np.abs(evened) ** 2).sum(axis=(0, 1))
    products = residuals[0] * residuals[1].conj()
    common = np.exp(-1j * np.angle(products.sum(axis=(1, 2), keepdims=True)))  # each fit has its own common factor
    shared, chance = (products * common).real.sum(axis=(0, 2)), np.sqrt((np.abs(products) ** 2).sum(axis=(0, 2)))
    return shared * (shared > 2 * chance) / (power + 1e-300)


def beyond_one_path(first: Array, second: Array, hears: Array) -> float:
    """The share of ``heard[m, n]`` that no product ``a_m b_n`` explains, over the pairs in which m ``hears`` n.

    Some ratios make any such product reciprocal, so ``asymmetry`` sees only the rest. Here too, noise differs between
    two measurements and drops out.
    """
    residuals = []
    for heard in (first, second):
        sends = np.exp(1j * np.arange(len(heard)) ** 2)  # any start that is orthogonal to no likely answer
        for _ in range(30):  # alternating least squares
            gets = heard @ sends.conj() / (hears @ np.abs(sends) ** 2 + 1e-300)
            sends = gets.conj() @ heard / (np.abs(gets) ** 2 @ hears + 1e-300)
        residuals.append(heard - hears * np.outer(gets, sends))
    return float(abs(np.vdot(*residuals)) / (abs(np.vdot(first, second)) + 1e-300))


def turn_per_step(products: Array, steps: Array) -> float:
    """The angle θ that best fits ``products[k] ∝ exp(j θ steps[k])``, for whole ``steps``; of equals, the least."""
    size = 16 << int(steps.max()).bit_length()
    spread = np.zeros(size, complex)
    np.add.at(spread, steps, products)
    angles, fit = 2 * np.pi * np.fft.fftfreq(size), np.fft.fft(spread).real
    angle = angles[np.argmax(fit - 1e-3 * fit.max() * np.abs(angles))]
    weights = np.abs(products) * steps
    return float(angle + weights @ np.angle(products * np.exp(-1j * angle * steps)) / (weights @ steps + 1e-300))


class ArrayFactors:
    """``latest`` are those to receive and those to transmit, each ``(1, subcarriers, antennas)`` in a stream's order.

    The first hold the ``whitening``, which gives every antenna unit ``noise``. If it ``corrects``, the second make each
    transmit chain look like its receive chain.
    """

    def __init__(self, layout: Layout, antennas: int, corrects: bool) -> None:
        self._layout, self._corrects, self._revision, shape = layout, corrects, -1, (layout.subcarriers, antennas)
        self.noise, self.whitening = NoiseFloor(), np.ones(antennas, np.float32)
        self._kept = deque(aligned_zeros((_KEPT_FACTORS, 2, 1, *shape)))
        self.latest: Array = self._kept[0]
        self._levels = np.zeros((2, *shape), np.float32)
        self._fft, self._window, self._grid = layout.analyser(), layout.window(), aligned_zeros(shape)
        # Pilots are alike in all subbands and would peak, so the users scramble the uplink.
        self._descrambling = layout.in_stream_order(self._window * layout.sequence("uplink").conj()[:, None])

    def update(self, samples: Array, frame: int, ratios: Array, revision: int) -> None:
        """Learn from a frame's first samples, if there are any. ``revision`` changes with the calibration's ratios."""
        whitening = self.whitening
        if len(samples) and self.noise.wants(frame // self._layout.beacon_every):
            self._fft(samples, self._grid, None, self._window)
            self.noise.learn(self._grid)
            whitening = (np.maximum(self.noise.value, middle(self.noise.value) / 4) ** -0.5).astype(np.float32)
            whitening = whitening if np.abs(whitening / self.whitening - 1).max() > _STALE else self.whitening
        if whitening is not self.whitening or revision != self._revision:
            self.whitening, self._revision = whitening, revision
            self._make(ratios)

    def _make(self, ratios: Array) -> None:
        """The transmit factors have unit mean power on each subcarrier, but for the radio's scale."""
        self._kept.rotate()
        self.latest = self._kept[0]
        (receive,), (transmit,) = self.latest
        np.multiply(self._descrambling, self.whitening, receive)
        scale = self._layout.array_unit / math.sqrt(self._layout.fft_size)
        if not self._corrects:
            transmit[:] = scale
            return
        wanted, limited = self._levels
        np.abs(np.divide(self.whitening, ratios, transmit), wanted)
        limited[:] = wanted
        np.minimum(wanted, _MOST_CORRECTION * np.median(limited, 1, overwrite_input=True, keepdims=True), out=limited)
        rms = np.sqrt(np.vecdot(limited, limited) / len(self.whitening))[:, None]
        limited *= scale / rms
        transmit *= np.divide(limited, wanted, limited)
