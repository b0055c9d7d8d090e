"""A link's parameters as the algorithms and the parts read them, and the numbers and headings that follow."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

from dsp_blocks._core import BITS_PER_SYMBOL, DMRS_GROUPS, Frame, Own, fft_size, is_built_in
from dsp_blocks._deployment import Deployment
from dsp_blocks._files import MeasuredChannels, read_channels
from dsp_blocks._parameters.declared import CHANNELS, ONE_CELL, Declared

# The emulated radios' faults, as each value of ``impairments`` sets them.
TYPICAL = {
    "multipath": 0.5,
    "chain_spread_db": 3.0,
    "carrier_offset": 0.2,
    "timing_offset": 1.0,
    "phase_noise": 2.0,
    "receive_gain_db": 6.0,
    "converter_bits": 12,
}
HARSH = TYPICAL | {
    "carrier_offset": 0.0,  # clock_ppm takes its place
    "clock_ppm": 2.0,
    "dc_offset": 0.003,
    "iq_imbalance": 0.02,
    "compression_db": 3.0,
    "loop_delay": 160,
    "chain_drift": 1.0,
}
# What makes a site's scenario one of its channel alone, with unit power.
PLAIN_SITE = {"beta_db": 0, "precoder": "mr", "channel_estimator": "lmmse", "estimator": "mean", "uplink": False}


@dataclass(frozen=True)
class Algorithms:
    """A scenario's classes. The gain ``estimators`` are by name, in the order listed."""

    channel: Any
    channel_estimator: Any
    precoder: Any
    estimators: dict[str, Any]

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.channel, self.channel_estimator, self.precoder, *self.estimators.values()

    @property
    def need_statistics(self) -> list[Any]:
        """Those of the base station's that must be told the channel's law."""
        return [kind for kind in (self.precoder, self.channel_estimator) if kind.needs_statistics]

    @property
    def own(self) -> tuple[Any, ...]:
        """Those that are not built in."""
        return tuple(kind for kind in self.classes if not is_built_in(kind))


class Parameters(Declared, ABC):
    """What is below ``Scenario`` knows it as this, and leaves to it the checks, the names and the files."""

    def __new__(cls, **values: Any) -> Self:
        """Keeps which were passed. In ``Scenario`` itself, this would hide the parameters from ``help``."""
        parameters = super().__new__(cls)
        vars(parameters)["_given"] = values
        return parameters

    @cached_property
    @abstractmethod
    def algorithms(self) -> Algorithms:
        """The classes that the parameters name."""

    @property
    @abstractmethod
    def network(self) -> Deployment:
        """The sites' slow statistics. One cell is one site."""

    @abstractmethod
    def replace(self, **changes: Any) -> Self:
        """A changed copy."""

    @abstractmethod
    def at_site(self, site: int, users: list[int], **changes: Any) -> Self:
        """A network as one of its sites sees it."""

    @abstractmethod
    def without_seed(self) -> Self:
        """A copy that cannot draw the true channel."""

    @property
    def bits_per_symbol(self) -> int:
        """Bits in one QAM symbol; 0 for Gaussian symbols."""
        return BITS_PER_SYMBOL[self.modulation]

    @property
    def downlink_power(self) -> float:
        """ρd, linear. Noise has unit power."""
        return 10 ** (self.snr_down / 10)

    @property
    def uplink_power(self) -> float:
        """ρu, linear."""
        return 10 ** (self.snr_up / 10)

    @property
    def large_scale(self) -> tuple[float, ...]:
        """β of each user, linear."""
        return tuple(10 ** (level / 10) for level in self.beta_db)

    @property
    def networked(self) -> bool:
        """Whether the deployment gives the large-scale fading, the correlation and the power of each site."""
        return self.deployment != ONE_CELL

    @property
    def total_antennas(self) -> int:
        """Of all sites, which follow one another along a stream's last axis."""
        return self.sites * self.antennas

    @property
    def channel_file(self) -> str | None:
        """The file of measured channels, if the channel is one."""
        return None if isinstance(self.channel, Own) or self.channel in CHANNELS.built_in else self.channel

    @property
    def channel_stamp(self) -> str:
        """Text that changes with the numbers in a channel or deployment file; empty without one."""
        return measured_channels(self).stamp if self.channel_file else self.network.stamp

    @property
    def ofdm(self) -> bool:
        """Whether the waveform is OFDM, and not bare symbols."""
        return self.waveform == "ofdm"

    sampled = ofdm

    @property
    def behind_radios(self) -> bool:
        """Whether the medium is radios, real or emulated, and not the grid."""
        return self.ofdm and not self.networked if self.medium == "auto" else self.medium == "radios"

    @property
    def learns(self) -> bool:
        """Whether the base station learns β from the pilots, and is told nothing."""
        if self.channel_statistics != "auto":
            return self.channel_statistics == "learned"
        can = self.ofdm and not self.networked and self.pilot_symbols >= self.users
        return can and not self.algorithms.need_statistics

    @property
    def predicts(self) -> bool:
        """Whether the base station predicts the channel from past frames."""
        return bool(self.algorithms.channel_estimator._predicts)

    @property
    def impaired(self) -> bool:
        """Whether the radios have any fault. Multipath is the channel's."""
        return any(getattr(self, name) for name in HARSH if name != "multipath")

    @property
    def carrier_reach(self) -> float:
        """How many subcarriers a user's carrier may be off."""
        crystal = 1e-6 * self.clock_ppm * self.frequency / self.sample_rate
        return self.carrier_offset + crystal * fft_size(self.subbands * self.subband_width)

    @property
    def row_length(self) -> int:
        """How many symbols of a subband arrive at once."""
        return self.subband_width if self.ofdm else 1

    @property
    def pilot_ports(self) -> int:
        """How many orthogonal downlink pilots the users share, if an estimator needs any.

        A network reuses them, unless an estimator of one's own takes them, which may suppose one for each user.
        """
        own = any(isinstance(name, Own) and name.kind.needs_pilots for name in self.estimator)
        return min(
            self.downlink_pilots or (self.pilot_symbols if self.networked and not own else self.users), self.users
        )

    @cached_property
    def pilot_rows(self) -> tuple[int, ...]:
        """The downlink's OFDM symbols that do carry pilots: none unless an estimator needs them."""
        if not (self.ofdm and self._has_downlink_pilots):
            return ()
        rows = self.downlink_symbols // self.subband_width
        return tuple(sorted(set(self.pilot_positions or ((2, rows - 3) if rows >= 8 else (min(2, rows // 2),)))))

    @cached_property
    def frame(self) -> Frame:
        """The slots of a frame. Downlink pilots take ``pilot_ports`` symbols, or on OFDM the ``pilot_rows``.

        Where ``dmrs`` leaves room for data in those, they are part of the data slot, and the pilots' slot is empty.
        """
        pilots = self.pilot_ports * self._has_downlink_pilots
        if self.ofdm:
            spare_groups = len(DMRS_GROUPS.get(self.dmrs, ())) - math.ceil(self.pilot_ports / 2)
            pilots = 0 if spare_groups > 0 else len(self.pilot_rows) * self.subband_width
        uplink_data = self.coherence_symbols - self.pilot_symbols - self.guard_symbols - self.downlink_symbols
        return Frame((self.pilot_symbols, uplink_data, self.guard_symbols, pilots, self.downlink_symbols - pilots))

    @property
    def _has_downlink_pilots(self) -> bool:
        return any(kind.needs_pilots for kind in self.algorithms.estimators.values())


def measured_channels(parameters: Declared) -> MeasuredChannels:
    """What the channel file holds."""
    return read_channels(parameters.channel, parameters.channel_variable, parameters.channel_axes)


def antennas_in_words(stored: Mapping[str, Any]) -> str:
    """For a heading, from a scenario as results store it."""
    antennas = f"{stored['antennas']} antenna" + "s" * (stored["antennas"] > 1)
    return f"{stored['sites']} sites of {antennas}" if stored.get("sites", 1) > 1 else antennas


def powers_in_words(stored: Mapping[str, Any]) -> str:
    """Likewise. In a network β holds the noise, so the two SNRs are transmit powers."""
    form = "{snr_down:.3g} dBm down and {snr_up:.3g} dBm up"
    if stored.get("deployment", ONE_CELL) == ONE_CELL:
        form = "SNR {snr_down:g} dB down and {snr_up:g} dB up"
    return form.format(**stored)
