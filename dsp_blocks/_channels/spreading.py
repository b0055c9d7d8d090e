"""How independent snapshots become one channel that is spread in Doppler and in delay."""

import math

import numpy as np

from dsp_blocks._core import Array

SINUSOIDS = 20
_DECAY_DB = 30  # over the length of the multipath


def ageing_weights(turned: Array) -> Array:
    """The weight of each independent term where the greatest Doppler shift has ``turned`` by x, ``(times, terms)``.

    They are ``J₀(x), √2 J₁(x), √2 J₂(x), …``. By Neumann's addition theorem the rows for x and y have the inner
    product ``J₀(x − y)``, which is Jakes's autocorrelation. Terms that hold under 1e-8 of the power are left out.
    """
    last = np.abs(turned).argmax()
    half = 32 * math.ceil((1.25 * abs(turned[last]) + 16) / 32)
    waves = np.exp(1j * np.outer(turned, np.sin(np.arange(2 * half) * np.pi / half)))
    bessel = np.fft.fft(waves)[:, :half].real / (2 * half)
    bessel[:, 1:] *= math.sqrt(2)
    tail_power = np.cumsum(bessel[last, ::-1] ** 2)
    return np.ascontiguousarray(bessel[:, : np.count_nonzero(tail_power > 1e-8)], np.float32)


def jakes_shifts(random: np.random.Generator, *shape: int) -> Array:
    """Doppler shifts over the greatest, ``(*shape, SINUSOIDS)``: of an arrival in each equal arc of a half circle."""
    return np.cos(np.pi * (np.arange(SINUSOIDS) + random.random((*shape, SINUSOIDS))) / SINUSOIDS)


def term_purposes(terms: int) -> list[str]:
    """What keys each term's draws. The first term is the unaged channel."""
    return ["channel", *(f"channel term {term}" for term in range(1, terms))]


def tap_powers(last: int) -> Array:
    """The exponential delay profile of taps 0 to ``last``, a sample apart."""
    power = 10 ** np.linspace(0, -_DECAY_DB / 10, last + 1)
    return power / power.sum()


def cubic_weights(places: Array, count: int) -> tuple[Array, Array]:
    """The four nearest of ``count`` rows, and their Lagrange weights. A row beyond the ends, the value holds still."""
    places, points = np.clip(places, -1, count)[:, None], min(count, 4)
    rows = np.clip(np.floor(places).astype(int) - 1, 0, count - points) + np.arange(points)
    weights = np.ones(rows.shape)
    for shift in range(1, points):
        others = np.roll(rows, shift, axis=1)
        weights *= (places - others) / (rows - others)
    return rows, weights.astype(np.float32)
