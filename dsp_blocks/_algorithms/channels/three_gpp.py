"""The CDL and TDL models of 3GPP TR 38.901."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np

from dsp_blocks._algorithms.channels.classic import Rician
from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import RAYS, ClusteredLine, DelayLine, Panel, Rays, TappedLine
from dsp_blocks._core import Array
from dsp_blocks._parameters import Parameters


class RayModel(ChannelModel):
    """A ``DelayLine`` at the scenario's delay spread and speed."""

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
        self._delay_line = TappedLine(self.name, scenario.antennas, scenario.user_angles, scenario.correlation)
        super().__init__(scenario)

    @property
    def _k_factor_db(self) -> float:
        return self._delay_line.k_factor_db


class Cdl(RayModel):
    """A ``ClusteredLine``."""

    reads = ("delay_spread_ns", "user_angles", "array_rows", "polarisation", "element")
    _delay_line: ClusteredLine

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        _panel(scenario)

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._delay_line = ClusteredLine(self.name, _panel(scenario), scenario.user_angles)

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


class TdlA(Tdl):
    name = "tdl-a"


class TdlB(Tdl):
    name = "tdl-b"


class TdlC(Tdl):
    name = "tdl-c"


class TdlD(Tdl):
    name = "tdl-d"
    reads = (*Tdl.reads, "user_angles")


class TdlE(TdlD):
    name = "tdl-e"
