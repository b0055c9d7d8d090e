"""The statistical models: Rayleigh, Rician and keyhole fading, and the CDL and TDL models of 3GPP TR 38.901."""

import math
from collections.abc import Hashable
from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import (
    RAYS,
    ClusteredLine,
    DelayLine,
    Line,
    Panel,
    Rays,
    TappedLine,
    tap_powers,
    term_purposes,
    user_draws,
)
from dsp_blocks._core import Array
from dsp_blocks._numerics import random_key
from dsp_blocks._parameters import Parameters


class Rayleigh(ChannelModel):
    """Gaussian entries, white or correlated along a line of antennas."""

    reads: tuple[str, ...] = ("correlation",)

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._line = Line(scenario.antennas, scenario.user_angles, scenario.correlation, self._k_factor_db)
        self.isotropic = self._line.white

    @property
    def laws(self) -> list[Hashable]:
        return super().laws if self.isotropic else list(self.scenario.user_angles)

    def covariance(self) -> Array | None:
        return None if self.isotropic else self._line.covariance()

    @property
    def _k_factor_db(self) -> float:
        return -math.inf

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        return self._scattered(out, purpose, index)

    def _scattered(self, out: Array, purpose: str, index: int) -> Array:
        return self._line.scattered(out, random_key(self.scenario.seed, purpose, index))

    def _user_draws(self, blocks: int, each: int, purpose: str, index: int) -> Array:
        return user_draws(blocks, self.scenario.users, each, random_key(self.scenario.seed, purpose, index))


class Rician(Rayleigh):
    """A plane wave from each user's bearing, with a phase of its own in each block, and Rayleigh fading besides."""

    reads: tuple[str, ...] = ("k_factor_db", "correlation", "user_angles")

    def fill_terms(self, out: Array, frame: int) -> None:
        """The direct path turns as exp(j x cos ψ) for a random heading ψ: this is its Jacobi-Anger expansion."""
        direct, heading = self._direct(out.shape[1], "channel", frame), self._heading(out.shape[1], frame)
        for order, (term, purpose) in enumerate(zip(out, term_purposes(len(out)), strict=True)):
            self._scattered(term, purpose, frame)
            term += direct * (math.sqrt(2) * 1j**order * np.cos(order * heading) if order else 1)

    def path_gains(self, drop: int, times: Array) -> Array:
        """The direct path is on the first tap alone."""
        gains = self._aged(drop, times, lambda purpose: self._taps(self._scattered, self._last_tap, purpose, drop))
        turns = self.doppler_shift * times[:, None, None] * np.cos(self._heading(1, drop))
        gains[:, 0] += self._direct(1, "channel", drop) * np.exp(2j * np.pi * turns)
        return gains

    @property
    def _k_factor_db(self) -> float:
        return self.scenario.k_factor_db

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        self._scattered(out, purpose, index)
        out += self._direct(len(out), purpose, index)
        return out

    def _direct(self, blocks: int, purpose: str, index: int) -> Array:
        return self._line.direct(blocks, random_key(self.scenario.seed, f"{purpose} direct phase", index))

    def _heading(self, blocks: int, index: int) -> Array:
        return np.angle(self._user_draws(blocks, 1, "channel heading", index))


class Keyhole(Rayleigh):
    """``Σ_j c_j a_j b_j``, with a Gaussian number a_j and vector b_j. The user moves, so the a_j age and the b_j stay.

    Given the a_j that sum is itself Gaussian, so a snapshot is drawn as one vector, whatever the number of keyholes.
    """

    reads = ("keyholes", "keyhole_gains", "correlation")
    keyhole_shares: Array

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        powers = np.square(scenario.keyhole_gains)
        self.keyhole_shares = powers / powers.sum()

    def variances(self, blocks: int, purpose: str, index: int) -> Array:
        gains = self._user_draws(blocks, self.scenario.keyholes, f"{purpose} keyholes", index)
        power = np.abs(gains.reshape(-1, self.scenario.keyholes)) ** 2 @ self.keyhole_shares.astype(np.float32)
        return power.reshape(blocks, -1) * np.array(self.scenario.large_scale, np.float32)

    def fill_terms(self, out: Array, frame: int) -> None:
        vectors = out[: self.scenario.keyholes]  # the triangular factor mixes these few to the same effect as all
        super().fill_terms(vectors, frame)
        gains = [self._gains(out.shape[1], purpose, frame) for purpose in term_purposes(len(out))]
        mix = np.asarray(np.linalg.qr(np.stack(gains, axis=-1), mode="r"))
        mix = (mix * np.sign(mix[..., :1, :1].real)).astype(np.complex64)
        np.einsum("skvt,vskm->tskm", mix, vectors.copy(), out=out)

    def path_gains(self, drop: int, times: Array) -> Array:
        """Each side of a keyhole has half of the multipath, so that it stays a product at every frequency."""
        scenario, last = self.scenario, self._last_tap // 2
        profile = np.sqrt(tap_powers(last))[:, None, None]
        at_user = self._aged(drop, times, lambda purpose: (self._gains(last + 1, purpose, drop) * profile).astype("F"))
        shifted = np.zeros((len(times), scenario.users, self._last_tap + 1, last + 1), np.complex64)
        out = np.zeros((*shifted.shape[:3], scenario.antennas), np.complex64)
        for number in range(scenario.keyholes):
            for tap in range(last + 1):
                shifted[:, :, tap : tap + last + 1, tap] = at_user[..., number].swapaxes(1, 2)
            out += shifted @ self._taps(self._scattered, last, f"keyhole {number} at the array", drop).swapaxes(0, 1)
        return out.swapaxes(1, 2)

    def _gains(self, blocks: int, purpose: str, index: int) -> Array:
        """``c_j a_j``, as ``(blocks, users, keyholes)``."""
        gains = self._user_draws(blocks, self.scenario.keyholes, f"{purpose} keyholes", index)
        return gains * np.sqrt(self.keyhole_shares)


class RayModel(ChannelModel):
    """The ``DelayLine`` that the scenario names, at its delay spread and speed."""

    wideband = True
    _delay_line: DelayLine
    _kept: tuple[int, Rays] | None = None

    @cached_property
    def path_delays(self) -> Array:
        return self._delay_line.delays * self.scenario.delay_spread_ns * 1e-9

    @property
    def notes(self) -> list[str]:
        prefix = self.scenario.prefix / self.scenario.sample_rate
        if (late := self._delay_line.powers[self.path_delays > prefix].sum()) < 1e-3:
            return []
        return [f"{late:.1%} of the channel's power comes after the prefix of {prefix * 1e9:.0f} ns"]

    def response(self, random: np.random.Generator, times: Array, frequencies: Array) -> Array:
        return self._from_paths(int(random.integers(2**62)), times, frequencies)

    def path_gains(self, drop: int, times: Array) -> Array:
        if not self._kept or self._kept[0] != drop:
            self._kept = drop, self._delay_line.rays(self.scenario.seed, drop)
        return self._kept[1].at(self.doppler_shift * np.asarray(times, float))


class Tdl(RayModel, Rician):
    """A ``TappedLine``, whose snapshots are Rician."""

    reads: tuple[str, ...] = ("delay_spread_ns", "correlation")
    _delay_line: TappedLine

    def __init__(self, scenario: Parameters) -> None:
        self._delay_line = TappedLine(scenario.channel, scenario.antennas, scenario.user_angles, scenario.correlation)
        super().__init__(scenario)

    @property
    def _k_factor_db(self) -> float:
        return self._delay_line.k_factor_db


class DirectTdl(Tdl):
    """TDL-D and E, whose direct path comes from the user's bearing."""

    reads = (*Tdl.reads, "user_angles")


class Cdl(RayModel):
    """A ``ClusteredLine``."""

    reads = ("delay_spread_ns", "user_angles", "array_rows", "polarisation", "element")
    _delay_line: ClusteredLine

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        _panel(scenario)

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._delay_line = ClusteredLine(scenario.channel, _panel(scenario), scenario.user_angles)

    @property
    def laws(self) -> list[Hashable]:
        return list(self.scenario.user_angles)

    @property
    def snapshot_work(self) -> int:
        return len(self.path_delays) * self.scenario.users * RAYS * (self.scenario.antennas // 4 + 10)

    def covariance(self) -> Array:
        return self._delay_line.covariance()

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        return self._delay_line.snapshots(out, self._random(purpose, index))


def _panel(scenario: Parameters) -> Panel:
    return Panel(scenario.antennas, scenario.array_rows, scenario.polarisation, scenario.element)
