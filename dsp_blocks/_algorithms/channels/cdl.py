"""The clustered delay lines CDL-A to E of 3GPP TR 38.901, section 7.7.1."""

import math
from collections.abc import Hashable

import numpy as np

from dsp_blocks._algorithms.channels.rays import RayModel
from dsp_blocks._channels import phasor, tables
from dsp_blocks._core import Array, InputError
from dsp_blocks._numerics import kernel
from dsp_blocks._parameters import Parameters

RAYS = 20  # in a cluster
_SHARING = 256  # snapshots that share one coupling of the rays' angles


class Cdl(RayModel):
    """A vertical panel of elements half a wavelength apart, and users with one vertical, isotropic antenna.

    The table's departure azimuths are turned by each user's bearing, and each user heads in a random horizontal
    direction. A user's power is one, as a mean over realisations and antennas: the element's gain shapes the
    clusters, and changes no SNR. Antennas count down the columns, then across them, then by slant (−45°, +45°).
    """

    reads = ("delay_spread_ns", "user_angles", "array_rows", "polarisation", "element")

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        super().check_scenario(scenario)
        if scenario.antennas % (column := scenario.array_rows * len(_slants(scenario))):
            raise InputError(
                f"antennas: {scenario.antennas} do not fill columns of array_rows {scenario.array_rows} with "
                f"{scenario.polarisation} polarisation; give a multiple of {column}, or change those"
            )

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        specular = np.arange(len(self._rows))[:, None] < self._table["line_of_sight"]  # a cluster of one ray
        offsets = np.outer(tables()["ray_offsets"], [1, -1]).ravel() * ~specular
        angles = self._rows.T[2:, :, None] + np.multiply.outer(self._table["spreads"], offsets)
        azimuth, self._arrival_azimuth, zenith, self._arrival_zenith = np.radians(angles)

        # Each of (clusters, users, azimuths, zeniths), for every way in which the two may be coupled.
        azimuth = azimuth[:, None, :, None] + np.radians(scenario.user_angles)[:, None, None]
        zenith = zenith[:, None, None, :]
        self._across, self._down = np.sin(zenith) * np.sin(azimuth) / 2, -np.cos(zenith[:, 0, 0]) / 2  # turns a step
        powers = self._cluster_powers[:, None] * np.where(specular, np.arange(RAYS) == 0, 1 / RAYS)
        powers = powers[:, None, :, None] * _element_gain(scenario.element, zenith, azimuth)

        # What each slant takes of the waves that leave with vertical and with horizontal polarisation.
        slants, leak = np.radians(_slants(scenario)), 10 ** (-self._table["xpr_db"] / 20) * ~specular
        self._fields = np.stack(np.broadcast_arrays(np.cos(slants), leak * np.sin(slants)), axis=-1)
        by_cluster = powers.mean(axis=3).sum(axis=2) * np.square(self._fields).sum(axis=2).mean(axis=1)[:, None]
        self._amplitudes = np.sqrt(powers / by_cluster.sum(axis=0)[:, None, None])

    @property
    def laws(self) -> list[Hashable]:
        return list(self.scenario.user_angles)

    @property
    def snapshot_work(self) -> int:
        return self._amplitudes[..., 0].size * (self.scenario.antennas // 4 + 10)

    def covariance(self) -> Array:
        places = np.arange(self.scenario.antennas // self._fields.shape[1])
        columns, rows = np.divmod(places, self.scenario.array_rows)
        out = np.zeros((self.scenario.users, *[self.scenario.antennas] * 2), complex)
        for amplitudes, across, down, fields in zip(
            self._amplitudes, self._across, self._down, self._fields, strict=True
        ):
            waves = amplitudes[..., None] * np.exp(2j * np.pi * (across[..., None] * columns + down[:, None] * rows))
            waves = waves.reshape(len(out), -1, len(places))
            out += np.kron(fields @ fields.T, waves.swapaxes(1, 2) @ waves.conj() / RAYS)
        return out

    def _rays(self, drop: int) -> tuple[Array, Array]:
        random = self._random("channel", drop)
        shape = *self._amplitudes.shape[:2], RAYS
        signatures = self._signatures(random, self._fields, random.random((*shape, 2)))
        clusters = np.arange(shape[0])[:, None, None]
        azimuth, zenith = (
            each[clusters, _couple(random, shape)] for each in (self._arrival_azimuth, self._arrival_zenith)
        )
        heading = random.uniform(0, 2 * np.pi, (shape[1], 1))
        return np.sin(zenith) * np.cos(azimuth - heading), signatures

    def _signatures(self, random: np.random.Generator, fields: Array, phases: Array) -> Array:
        ports = self.scenario.antennas // self._fields.shape[1] * fields.shape[1]
        out, zeniths = np.empty((*phases.shape[:3], ports), np.complex64), _couple(random, phases.shape[:3])
        _steer(self._amplitudes, self._across, self._down, zeniths, fields, phases, self.scenario.array_rows, out)
        return out

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        """Each has phases of its own; a few share the angles' coupling, which makes them one matrix product."""
        random, (clusters, users) = self._random(purpose, index), self._amplitudes.shape[:2]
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


def _slants(scenario: Parameters) -> tuple[float, ...]:
    return (-45.0, 45.0) if scenario.polarisation == "dual" else (0.0,)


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


class CdlA(Cdl):
    name = "cdl-a"


class CdlB(Cdl):
    name = "cdl-b"


class CdlC(Cdl):
    name = "cdl-c"


class CdlD(Cdl):
    name = "cdl-d"


class CdlE(Cdl):
    name = "cdl-e"
