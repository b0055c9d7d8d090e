"""CP-OFDM: the transforms between a resource grid and its samples."""

import hashlib
import math
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, InputError, checked, scalar
from dsp_blocks._numerics import Fft, kernel

_LARGEST = 2**20  # transform
_QPSK = np.exp(0.5j * np.pi * (np.arange(4) + 0.5)).astype(np.complex64)


class ResourceGrid:
    """OFDM symbols of so many ``subcarriers``, in subbands of ``width``, with the centre of the band left empty.

    A *grid* is ``(OFDM symbols, subcarriers, ports)``, in rising frequency and without the centre subcarrier.
    The transforms have work areas, so each thread needs an object of its own.
    """

    def __init__(self, subcarriers: int, fft_size: int, prefix: int, width: int = 1) -> None:
        self.subcarriers, self.fft_size, self.prefix, self.width = subcarriers, fft_size, prefix, width
        self.symbol = fft_size + prefix
        below = subcarriers // width // 2 * width  # subcarriers under the centre, which splits no subband
        self.frequencies = np.arange(subcarriers) - below
        self.frequencies[below:] += subcarriers < fft_size
        self._early = prefix // 3  # how far the FFT window reaches into the prefix

    def sequence(self, name: str, length: int | None = None) -> Array:
        """Fixed QPSK symbols that look random, by default one for each subcarrier: the bytes of SHAKE-128(name)."""
        octets = np.frombuffer(hashlib.shake_128(name.encode()).digest(length or self.subcarriers), np.uint8)
        return _QPSK[octets % 4]

    def in_stream_order(self, values: Array) -> Array:
        """Values ``(subcarriers, ...)`` in the order in which a stream holds an OFDM symbol: by place, then subband."""
        return np.ascontiguousarray(values.reshape(-1, self.width, *values.shape[1:]).swapaxes(0, 1)).reshape(
            values.shape
        )

    def delayed(self, samples: float, size: float = 1.0) -> Array:
        """What a delay multiplies a grid by, times a ``size``."""
        factors = np.empty((self.subcarriers, 1), np.complex64)
        _fill_ramp(self.frequencies, -2 * np.pi * samples / self.fft_size, size, factors)
        return factors

    def window(self, delay: float = 0.0, size: float = 1.0) -> Array:
        """What makes an ``analyser`` unitary and true in phase, for samples that came a fraction ``delay`` late."""
        return self.delayed(-self._early - delay, size * self.fft_size**-0.5)

    def synthesiser(self, stream: bool = False) -> Fft:
        """From a grid's rows, or a ``stream``'s, to samples with their prefix. It is unscaled."""
        writes = self.prefix + np.arange(self.fft_size)
        return Fft(self.fft_size, True, self.bins(stream), writes, (self.subcarriers, self.symbol), self.prefix)

    def analyser(self, stream: bool = False) -> Fft:
        """The way back, but for the ``window``.

        Paths from a third of the prefix early to two thirds late cause no interference.
        """
        reads = self.prefix - self._early + np.arange(self.fft_size)
        return Fft(self.fft_size, False, reads, self.bins(stream), (self.symbol, self.subcarriers))

    def bins(self, stream: bool = False) -> Array:
        """For each bin of the FFT, its row in an OFDM symbol of a grid or of a ``stream``; −1 if it is unused."""
        rows = np.full(self.fft_size, -1)
        rows[self.in_stream_order(self.frequencies) if stream else self.frequencies] = np.arange(self.subcarriers)
        return rows

    @cached_property
    def _transforms(self) -> tuple[Fft, Fft]:
        return self.synthesiser(), self.analyser()

    def modulate(self, grid: Array) -> Array:
        """The samples ``(count, ports)`` of a grid, by a unitary transform, each symbol behind its prefix."""
        rows, _, ports = grid.shape
        samples = np.empty((rows * self.symbol, ports), np.complex64)
        self._transforms[0](np.multiply(grid.reshape(-1, ports), self.fft_size**-0.5, dtype="F", order="C"), samples)
        return samples

    def demodulate(self, samples: Array, delay: float = 0.0) -> Array:
        """The grid in whole symbols that came ``delay`` samples late, which is a fraction."""
        ports = samples.shape[1]
        grid = np.empty((len(samples) // self.symbol, self.subcarriers, ports), np.complex64)
        self._transforms[1](np.ascontiguousarray(samples, "F"), grid.reshape(-1, ports), after=self.window(delay))
        return grid

    def shifted(self, samples: Array, subcarriers: float) -> Array:
        """Samples ``(count, ports)`` moved up in frequency."""
        phase = 2 * np.pi * subcarriers / self.fft_size * np.arange(len(samples))
        return samples * phasors(phase)[:, None]


@kernel
def _fill_ramp(frequencies: Array, slope: float, size: float, out: Array) -> None:
    """``size · exp(j · slope · frequency)`` at rising whole ``frequencies``."""
    reached, step = frequencies[0], complex(math.cos(slope), math.sin(slope))
    phasor = complex(size * math.cos(slope * reached), size * math.sin(slope * reached))
    for n in range(len(frequencies)):
        while reached < frequencies[n]:
            reached, phasor = reached + 1, phasor * step
        out[n, 0] = phasor


def phasors(phase: Array) -> Array:
    """``exp(j · phase)`` as complex64, by NumPy's vectorised single-precision sine and cosine."""
    reduced = (phase - 2 * np.pi * np.rint(phase / (2 * np.pi))).astype(np.float32)
    out = np.empty(reduced.shape, np.complex64)
    out.real, out.imag = np.cos(reduced), np.sin(reduced)
    return out


def ofdm_modulate(grid: ArrayLike, fft_size: int, prefix: int) -> Array:
    """The samples of a ``grid`` ``(..., symbols, subcarriers)``: complex64 ``(..., symbols · (prefix + fft_size))``.

    Subcarriers rise in frequency, with half of them (rounded down) below the carrier. The carrier's own is left empty,
    unless they fill the transform. The transform is unitary, and each symbol follows a cyclic ``prefix`` in samples.

    >>> ofdm_modulate(np.ones((14, 52)), fft_size=64, prefix=16).shape
    (1120,)
    """
    grid = checked("grid", grid, ("...", "symbols", "subcarriers"))
    form = _checked_form(grid.shape[-1], fft_size, prefix)
    bins = np.zeros((*grid.shape[:-1], form.fft_size), np.complex64)
    bins[..., form.frequencies] = grid
    samples = np.fft.ifft(bins, norm="ortho").take(np.arange(-form.prefix, form.fft_size), axis=-1)
    return samples.reshape(*grid.shape[:-2], -1)


def ofdm_demodulate(samples: ArrayLike, subcarriers: int, fft_size: int, prefix: int) -> Array:
    """The inverse of ``ofdm_modulate``, for ``samples`` ``(..., count)`` of whole symbols that begin with a prefix.

    >>> np.allclose(ofdm_demodulate(ofdm_modulate(np.ones((14, 52)), 64, 16), 52, 64, 16), 1)
    True
    """
    samples, form = checked("samples", samples, ("...", "samples")), _checked_form(subcarriers, fft_size, prefix)
    if (count := samples.shape[-1]) % form.symbol:
        raise InputError(f"samples: {count} on the last axis are no whole symbols; give a multiple of {form.symbol}")
    symbols = samples.reshape(*samples.shape[:-1], -1, form.symbol)[..., form.prefix :]
    return np.fft.fft(symbols, norm="ortho")[..., form.frequencies]


def _checked_form(subcarriers: int, fft_size: int, prefix: int) -> ResourceGrid:
    subcarriers = scalar("subcarriers", subcarriers, int, 1, _LARGEST)
    fft_size = scalar("fft_size", fft_size, int, subcarriers, _LARGEST)
    return ResourceGrid(subcarriers, fft_size, scalar("prefix", prefix, int, 0, fft_size))
