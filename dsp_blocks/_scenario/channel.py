"""The parameters of the small-scale fading."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dsp_blocks._core import InputError
from dsp_blocks._scenario.algorithms import CHANNELS
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, choose, parameter
from dsp_blocks._scenario.seams import Own

if TYPE_CHECKING:
    from dsp_blocks._files import MeasuredChannels

_USUAL_USERS, _USUAL_K_FACTOR_DB = 10, 10.0
MOST_TURNS = 2  # of Doppler phase in one frame


@dataclass(frozen=True, kw_only=True)
class ChannelParameters(ParameterGroup):
    """Channel."""

    channel: str = parameter(
        AUTO,
        str,
        "Small-scale fading: a model, or a file or folder of channels (keyhole).",
        file=True,
        seam=CHANNELS,
    )
    keyholes: int = parameter(AUTO, int, "Keyholes of each user (1, or as many as their gains).", low=1, high=1024)
    keyhole_gains: tuple[float, ...] = parameter(
        AUTO, float, "Amplitude |c| of each keyhole, scaled to unit total power (equal).", low=0, high=1e6, many=True
    )
    k_factor_db: float = parameter(
        AUTO, float, "Direct over scattered power in dB; makes rician the default channel (10).", low=-60, high=60
    )
    correlation: float = parameter(0.0, float, "Correlation between neighbouring antennas.", low=0, high=1)
    user_angles: tuple[float, ...] = parameter(
        AUTO,
        float,
        "Each user's bearing in degrees, for rician or correlated fading (spread evenly within ±60).",
        low=-90,
        high=90,
        many=True,
    )
    doppler: float = parameter(
        0.0, float, "Greatest Doppler shift times the symbol time; ages the channel within a frame.", low=0, high=0.5
    )
    channel_variable: str = parameter("", str, "The array to take from a channel file that holds several.")
    channel_axes: tuple[str, ...] = parameter(
        AUTO,
        str,
        "What each axis of the channel file counts (snapshots,antennas, then any users).",
        choices=("snapshots", "antennas", "users", "parts"),
        many=True,
    )

    @property
    def channel_file(self) -> str | None:
        """The file of measured channels, if the channel is one."""
        return None if isinstance(self.channel, Own) or self.channel in CHANNELS.built_in else self.channel

    @property
    def channel_stamp(self) -> str:
        """Text that changes with the numbers in the channel file; empty for a model."""
        return measured_channels(self).stamp if self.channel_file else ""

    @property
    def notes(self) -> tuple[str, ...]:
        """What was skipped or assumed in reading the channel file, and the parameters that this channel ignores."""
        has_bearings = self.channel == "rician" or self.correlation
        ignored = {
            "keyholes": self.keyholes > 1 and self.channel != "keyhole",
            "k_factor_db": self.k_factor_db != _USUAL_K_FACTOR_DB and self.channel != "rician",
            "user_angles": self.user_angles != _even_angles(len(self.user_angles)) and not has_bearings,
            "channel_variable": self.channel_variable and not self.channel_file,
            "channel_axes": self.channel_axes and not self.channel_file,
        }
        notes = tuple(f"{name} is ignored where the channel is {self.channel}" for name in ignored if ignored[name])
        return (measured_channels(self).notes if self.channel_file else ()) + notes

    @property
    def isotropic(self) -> bool:
        """Whether each user's channel is white Gaussian across the antennas, given its power."""
        return self.channel in ("rayleigh", "keyhole") and not self.correlation

    def _settle(self: Any) -> None:
        self._default("channel", "keyhole" if self.k_factor_db is AUTO else "rician")
        self._default("k_factor_db", _USUAL_K_FACTOR_DB)
        try:
            if not isinstance(self.channel, Own):
                object.__setattr__(self, "channel", choose("channel", self.channel, CHANNELS.built_in))
        except InputError as error:
            if not (set(self.channel) & {".", os.sep} or os.path.exists(self.channel)):
                raise InputError(f"{error}, or give a file of measured channels, or FILE.py:Class") from None
        if self.channel_file:
            self._settle_file()
        self._default("users", _USUAL_USERS)
        self._default("keyholes", len(self.keyhole_gains or [1]))
        self._default("keyhole_gains", (1.0,) * self.keyholes)
        self._default("user_angles", _even_angles(self.users))

        if len(self.keyhole_gains) != self.keyholes:
            raise InputError(
                f"keyhole_gains: {len(self.keyhole_gains)} gains for {self.keyholes} keyholes; give one each"
            )
        if max(self.keyhole_gains) < 1e-6:
            raise InputError("keyhole_gains: all are zero; give at least one above 1e-6")
        if len(self.user_angles) != self.users:
            raise InputError(f"user_angles: {len(self.user_angles)} angles for {self.users} users; give one each")
        if self.doppler * self.coherence_symbols > MOST_TURNS:
            raise InputError(
                f"doppler: {self.doppler:g} is over {MOST_TURNS} cycles in a frame of {self.coherence_symbols} "
                "symbols; give the shift in hertz times the symbol time, "
                f"at most {MOST_TURNS / self.coherence_symbols:g}"
            )

    def _settle_file(self: Any) -> None:
        for name in ("correlation", "doppler"):
            if getattr(self, name):
                raise InputError(f"{name}: measured channels are used as they are; drop it, or choose a channel model")
        measured = measured_channels(self)
        snapshots, users, antennas = measured.snapshots.shape
        self._default("antennas", antennas)
        self._default("users", users if users > 1 else _USUAL_USERS)

        def refusal(name: str, cause: str, fix: str) -> InputError:
            return InputError(f"{name}: {self.channel} has {cause} ({measured.reading}); {fix}")

        for name, count in (("antennas", antennas), ("users", self.users)):
            if count > (most := self.__dataclass_fields__[name].metadata["parameter"].high):
                raise refusal("channel", f"{count} {name}, over {most}", "check channel_axes")
        if self.antennas != antennas:
            raise refusal("antennas", f"{antennas}, not {self.antennas}", "leave it out, or check channel_axes")
        if self.users > (most := users if users > 1 else snapshots):
            raise refusal("users", f"usable channels for {most}, not {self.users}", "lower it, or check channel_axes")
        if self.precoder == "zf" and self.users >= antennas:
            fix = "lower users, choose the precoder rzf or mr, or check channel_axes and channel_variable"
            raise refusal("users", f"{antennas} antennas, too few for zf with {self.users} users", fix)


def _even_angles(users: int) -> tuple[float, ...]:
    return tuple(120 * (user + 0.5) / users - 60 for user in range(users))


def measured_channels(parameters: ChannelParameters) -> "MeasuredChannels":
    """What the channel file holds."""
    from dsp_blocks._files import read_channels

    return read_channels(parameters.channel, parameters.channel_variable, parameters.channel_axes)
