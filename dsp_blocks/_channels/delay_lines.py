"""The delay lines of 3GPP TR 38.901: CDL-A to E (section 7.7.1) and TDL-A to E (7.7.2).

Both are delayed clusters of rays, each ray with a Doppler shift and a signature on the array.
"""

import functools
import math
import tomllib
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy import uint32
from numpy.typing import ArrayLike

from dsp_blocks._channels.snapshots import Line
from dsp_blocks._channels.spreading import SINUSOIDS, jakes_shifts
from dsp_blocks._core import Array, InputError
from dsp_blocks._numerics import inline, kernel, keyed_generator, own_part, product, random_key, shared, sin_cos

_SPECULAR_SHIFT = 0.7  # of the greatest, as the standard has it
RAYS = 20  # in a cluster
_SHARING = 256  # snapshots that share one coupling of the rays' angles


@functools.cache
def tables() -> dict[str, Any]:
    """The figures of TR 38.901, by model."""
    return tomllib.loads(resources.files(__package__).joinpath("tr38901.toml").read_text(encoding="utf-8"))


class Rays(NamedTuple):
    """One realisation: ``h(t, f) = Σ_c exp(−j2π f τ_c) Σ_r exp(j2π ν_cr t) s_cr``, a closed form in t."""

    shifts: Array  # ν over the greatest Doppler shift, (clusters, users, rays)
    signatures: Array  # s, complex64 (clusters, users, rays, antennas)

    def at(self, cycles: Array) -> Array:
        """Each cluster's gain after so many cycles of the greatest shift, ``(times, clusters, users, antennas)``."""
        out = np.empty((len(cycles), *self.shifts.shape[:2], self.signatures.shape[3]), np.complex64)
        _sum_rays(np.asarray(cycles, float), self.shifts, self.signatures, out)
        return out


class DelayLine(ABC):
    """The model of that ``name``: its table, and the delay over the RMS spread and the power of each cluster."""

    def __init__(self, name: str) -> None:
        self._table = tables()[name]
        self._rows = np.array(self._table["rows"])
        powers = 10 ** (self._rows[:, 1] / 10)
        self.delays, self.powers = self._rows[:, 0], powers / powers.sum()

    @abstractmethod
    def rays(self, seed: int, drop: int) -> Rays:
        """The realisation of that number."""


def delay_phasors(frequencies: Array, delays: Array) -> Array:
    """What each delay multiplies each frequency by, complex64 ``(frequencies, paths)``."""
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies, delays)).astype(np.complex64)


def sum_paths(phasors: Array, gains: Array) -> Array:
    """From the paths' ``gains`` ``(times, paths, users, antennas)`` to the response, with frequencies for paths."""
    return (phasors @ gains.reshape(*gains.shape[:2], -1)).reshape(len(gains), -1, *gains.shape[2:])


@inline
def phasor(turns: float) -> np.complex64:
    """``exp(j2π · turns)``, from the sine and cosine of half the angle."""
    sine, cosine = sin_cos(uint32(np.int32((turns - np.floor(turns) - 0.5) * (2.0**32 - 2)) & ~1))
    return np.complex64(complex(sine * sine - cosine * cosine, np.float32(-2) * sine * cosine))


@shared
def _sum_rays(part: int, parts: int, cycles: Array, shifts: Array, signatures: Array, out: Array) -> None:
    turned = np.empty((len(cycles), shifts.shape[2]), np.complex64)
    for cluster in own_part(shifts.shape[0], part, parts):
        for user in range(shifts.shape[1]):
            for time in range(len(cycles)):
                for ray in range(shifts.shape[2]):
                    turned[time, ray] = phasor(cycles[time] * shifts[cluster, user, ray])
            product(turned, signatures[cluster, user], out[:, cluster, user])


class TappedLine(DelayLine):
    """Each tap is Rayleigh across the array, with Jakes's spectrum. D and E add a plane wave from the bearing."""

    def __init__(self, name: str, antennas: int, user_angles: ArrayLike, correlation: float = 0.0) -> None:
        super().__init__(name)
        direct = self.powers[0] / self.powers[1:].sum()
        self.k_factor_db = 10 * math.log10(direct) if self._table["line_of_sight"] else -math.inf
        self._line = Line(antennas, user_angles, correlation, self.k_factor_db)

    def rays(self, seed: int, drop: int) -> Rays:
        line, taps = self._line, len(self.powers)
        shifts = jakes_shifts(keyed_generator(seed, "channel arrivals", drop), taps, line.shape[0])
        rays = line.scattered(
            np.empty((taps * SINUSOIDS, *line.shape), np.complex64), random_key(seed, "channel", drop)
        )
        rays = np.ascontiguousarray(rays.reshape(taps, SINUSOIDS, *line.shape).swapaxes(1, 2))
        rays *= np.sqrt(self.powers / line.scattered_power / SINUSOIDS, dtype=np.float32)[:, None, None, None]
        if self._table["line_of_sight"]:
            direct = line.direct(1, random_key(seed, "channel direct phase", drop))
            shifts[0], rays[0] = _SPECULAR_SHIFT, direct[0, :, None] / SINUSOIDS
        return Rays(shifts, rays)


@dataclass(frozen=True)
class Panel:
    """A vertical array of elements half a wavelength apart.

    Antennas count down the columns of so many ``rows``, then across them, then by slant (−45°, +45°).
    """

    antennas: int
    rows: int = 1
    polarisation: str = "dual"
    element: str = "38.901"

    def __post_init__(self) -> None:
        if self.antennas % (column := self.rows * len(self.slants)):
            raise InputError(
                f"antennas: {self.antennas} do not fill columns of array_rows {self.rows} with "
                f"{self.polarisation} polarisation; give a multiple of {column}, or change those"
            )

    @property
    def slants(self) -> tuple[float, ...]:
        return (-45.0, 45.0) if self.polarisation == "dual" else (0.0,)


class ClusteredLine(DelayLine):
    """Between a ``panel`` and users with one vertical, isotropic antenna.

    The table's departure azimuths are turned by each user's bearing, and each user heads in a random horizontal
    direction. A user's power is one, as a mean over realisations and antennas: the element's gain shapes the
    clusters, and changes no SNR.
    """

    def __init__(self, name: str, panel: Panel, user_angles: ArrayLike) -> None:
        super().__init__(name)
        self._panel = panel
        specular = np.arange(len(self._rows))[:, None] < self._table["line_of_sight"]  # a cluster of one ray
        offsets = np.outer(tables()["ray_offsets"], [1, -1]).ravel() * ~specular
        angles = self._rows.T[2:, :, None] + np.multiply.outer(self._table["spreads"], offsets)
        azimuth, self._arrival_azimuth, zenith, self._arrival_zenith = np.radians(angles)

        # Each of (clusters, users, azimuths, zeniths), for every way in which the two may be coupled.
        azimuth = azimuth[:, None, :, None] + np.radians(user_angles)[:, None, None]
        zenith = zenith[:, None, None, :]
        self._across, self._down = np.sin(zenith) * np.sin(azimuth) / 2, -np.cos(zenith[:, 0, 0]) / 2  # turns a step
        powers = self.powers[:, None] * np.where(specular, np.arange(RAYS) == 0, 1 / RAYS)
        powers = powers[:, None, :, None] * _element_gain(panel.element, zenith, azimuth)

        # What each slant takes of the waves that leave with vertical and with horizontal polarisation.
        slants, leak = np.radians(panel.slants), 10 ** (-self._table["xpr_db"] / 20) * ~specular
        self._fields = np.stack(np.broadcast_arrays(np.cos(slants), leak * np.sin(slants)), axis=-1)
        by_cluster = powers.mean(axis=3).sum(axis=2) * np.square(self._fields).sum(axis=2).mean(axis=1)[:, None]
        self._amplitudes = np.sqrt(powers / by_cluster.sum(axis=0)[:, None, None])

    def covariance(self) -> Array:
        """Each user's ``E{h hᴴ}``."""
        places = np.arange(self._panel.antennas // self._fields.shape[1])
        columns, rows = np.divmod(places, self._panel.rows)
        out = np.zeros((self._amplitudes.shape[1], *[self._panel.antennas] * 2), complex)
        for amplitudes, across, down, fields in zip(
            self._amplitudes, self._across, self._down, self._fields, strict=True
        ):
            waves = amplitudes[..., None] * np.exp(2j * np.pi * (across[..., None] * columns + down[:, None] * rows))
            waves = waves.reshape(len(out), -1, len(places))
            out += np.kron(fields @ fields.T, waves.swapaxes(1, 2) @ waves.conj() / RAYS)
        return out

    def rays(self, seed: int, drop: int) -> Rays:
        random = keyed_generator(seed, "channel", drop)
        shape = *self._amplitudes.shape[:2], RAYS
        signatures = self._signatures(random, self._fields, random.random((*shape, 2)))
        clusters = np.arange(shape[0])[:, None, None]
        azimuth, zenith = (
            each[clusters, _couple(random, shape)] for each in (self._arrival_azimuth, self._arrival_zenith)
        )
        heading = random.uniform(0, 2 * np.pi, (shape[1], 1))
        return Rays(np.sin(zenith) * np.cos(azimuth - heading), signatures)

    def _signatures(self, random: np.random.Generator, fields: Array, phases: Array) -> Array:
        ports = self._panel.antennas // self._fields.shape[1] * fields.shape[1]
        out, zeniths = np.empty((*phases.shape[:3], ports), np.complex64), _couple(random, phases.shape[:3])
        _steer(self._amplitudes, self._across, self._down, zeniths, fields, phases, self._panel.rows, out)
        return out

    def snapshots(self, out: Array, random: np.random.Generator) -> Array:
        """Each has phases of its own; a few share the angles' coupling, which makes them one matrix product."""
        clusters, users = self._amplitudes.shape[:2]
        fields = np.repeat(self._fields, RAYS, axis=0).T.astype(np.float32)  # (2, slants, rays)
        fields = fields[: 1 + fields[1].any()]
        for part in np.array_split(out, math.ceil(len(out) / _SHARING)):
            waves = self._signatures(
                random, np.tile([1.0, 0.0], (clusters, 1, 1)), np.zeros((clusters, users, RAYS, 2))
            )
            rays = np.empty((len(part), *fields.shape[1:]), np.complex64)
            for user in range(users):
                _weigh(random.random((len(part), *fields.shape[::2]), np.float32), np.ascontiguousarray(fields), rays)
                steering = waves[:, user].reshape(rays.shape[2], -1)
                part[:, user] = (rays.reshape(-1, rays.shape[2]) @ steering).reshape(len(part), -1)
        return out


def _element_gain(element: str, zenith: Array, azimuth: Array) -> Array:
    """Table 7.3-1, without its peak gain: 65° wide in both cuts, and at most 30 dB down."""
    off_axis = np.degrees(zenith - np.pi / 2) ** 2 + ((np.degrees(azimuth) + 180) % 360 - 180) ** 2
    return 10 ** (-np.minimum(12 * off_axis / 65**2, 30 if element == "38.901" else 0) / 10)


def _couple(random: np.random.Generator, shape: tuple[int, ...]) -> Array:
    """The rays of each cluster in a random order."""
    return random.random(shape, np.float32).argsort(axis=-1)


@kernel
def _steer(
    amplitudes: Array, across: Array, down: Array, zeniths: Array, fields: Array, phases: Array, rows: int, out: Array
) -> None:
    slants = fields.shape[1]
    places = out.shape[3] // slants
    column, row = (np.arange(places) // rows).astype(np.float64), (np.arange(places) % rows).astype(np.float64)
    wave = np.empty(places, np.complex64)
    for cluster in range(out.shape[0]):
        for user in range(out.shape[1]):
            for ray in range(out.shape[2]):
                zenith = zeniths[cluster, user, ray]
                sideways, downwards = across[cluster, user, ray, zenith], down[cluster, zenith]
                for n in range(places):
                    wave[n] = phasor(sideways * column[n] + downwards * row[n])
                vertical, horizontal = phasor(phases[cluster, user, ray, 0]), phasor(phases[cluster, user, ray, 1])
                for slant in range(slants):
                    field = fields[cluster, slant, 0] * vertical + fields[cluster, slant, 1] * horizontal
                    gain = np.complex64(amplitudes[cluster, user, ray, zenith] * field)
                    for n in range(places):
                        out[cluster, user, ray, slant * places + n] = gain * wave[n]


@kernel
def _weigh(phases: Array, fields: Array, out: Array) -> None:
    """``out[block, slant, ray] = Σ_p fields[p, slant, ray] · phasor(phases[block, p, ray])``."""
    turned = np.empty(out.shape[2], np.complex64)
    out[:] = 0
    for block in range(len(out)):
        for wave in range(len(fields)):
            for ray in range(len(turned)):
                turned[ray] = phasor(np.float64(phases[block, wave, ray]))
            for slant in range(out.shape[1]):
                for ray in range(len(turned)):
                    out[block, slant, ray] += fields[wave, slant, ray] * turned[ray]
