"""The parameters of the small-scale fading."""

import os
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from dsp_blocks._core import InputError
from dsp_blocks._scenario.algorithms import CHANNELS, NETWORK_CHANNELS, TRACES
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, choose, parameter
from dsp_blocks._scenario.seams import Own

if TYPE_CHECKING:
    from dsp_blocks._files import MeasuredChannels

_USUAL_USERS, _USUAL_K_FACTOR_DB = 10, 10.0
_OF_SOME_MODELS = (
    "keyholes", "k_factor_db", "correlation", "user_angles", "delay_spread_ns", "array_rows", "polarisation", "element",
    "channel_variable", "channel_axes", "channel_interval", "channel_spacing",
)  # fmt: skip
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
        "Each user's bearing in degrees, where the model has directions (spread evenly within ±60).",
        low=-90,
        high=90,
        many=True,
    )
    doppler: float = parameter(
        0.0, float, "Greatest Doppler shift times the symbol time; ages the channel within a frame.", low=0, high=0.5
    )
    speed_kmh: float = parameter(0.0, float, "The users' speed in km/h, in place of doppler.", low=0, high=2000)
    redraw_every: int = parameter(
        0, int, "Frames between independent realisations; 0 is never if users move, and else 1.", low=0, high=2**40
    )
    delay_spread_ns: float = parameter(100.0, float, "RMS delay spread of a CDL or TDL model.", low=0, high=1e7)
    array_rows: int = parameter(1, int, "Rows of a CDL model's array; 1 is a line.", low=1, high=4096)
    polarisation: str = parameter(
        "dual", str, "A CDL model's elements: ±45° pairs, or vertical.", choices=("dual", "single")
    )
    element: str = parameter("38.901", str, "The pattern of a CDL model's elements.", choices=("38.901", "isotropic"))
    channel_variable: str = parameter("", str, "The array to take from a channel file that holds several.")
    channel_axes: tuple[str, ...] = parameter(
        AUTO,
        str,
        "What each axis of the channel file counts (snapshots,antennas, then any users).",
        choices=("snapshots", "times", "subcarriers", "antennas", "users", "parts"),
        many=True,
    )
    channel_interval: float = parameter(
        0.0, float, "Seconds between the times of a channel file; 0 is an OFDM symbol.", low=0, high=1e6
    )
    channel_spacing: float = parameter(
        0.0, float, "Hz between the subcarriers of a channel file; 0 is the link's spacing.", low=0, high=1e10
    )

    @property
    def channel_file(self) -> str | None:
        """The file of measured channels, if the channel is one."""
        return None if isinstance(self.channel, Own) or self.channel in CHANNELS.built_in else self.channel

    @property
    def channel_stamp(self: Any) -> str:
        """Text that changes with the numbers in a channel or deployment file; empty without one."""
        return str(measured_channels(self).stamp if self.channel_file else self._network_stamp())

    @property
    def notes(self: Any) -> tuple[str, ...]:
        """What was skipped or assumed in reading the channel file, and the parameters that this channel ignores."""
        kind, notes = self._channel_class, list(measured_channels(self).notes if self.channel_file else ())
        usual = {name: self.__dataclass_fields__[name].default for name in _OF_SOME_MODELS}
        usual |= {"keyholes": 1, "k_factor_db": _USUAL_K_FACTOR_DB, "user_angles": _even_angles(self.users)}
        usual["multipath"] = 0
        model, built_in = kind(self), not isinstance(self.channel, Own)  # one's own may read any parameter
        read = (*kind.reads, *["user_angles"] * bool(self.correlation), *["multipath"] * (not model.has_response))
        ignored = [name for name in usual if name not in read and getattr(self, name) != usual[name]]
        notes += [f"{name} is ignored where the channel is {self.channel}" for name in ignored if built_in]
        if self.redraw_every > 1 and not (self.sampled or model.has_response):
            notes.append("redraw_every is ignored on bare symbols, where every frame is independent")
        timed = self.sampled or self.speed_kmh or model.has_response
        if timed and self.given.get("sample_rate", self.sample_rate) != self.sample_rate:
            notes.append(f"sample_rate is {self.sample_rate:g}, as subcarrier_spacing sets it")
        return (*notes, *model.notes, *self._network_notes())

    @property
    def isotropic(self) -> bool:
        """Whether each user's channel is white Gaussian across the antennas, given its power."""
        return bool(self._channel_class(self).isotropic)

    @property
    def _channel_class(self: Any) -> Any:
        if self.networked:
            return NETWORK_CHANNELS.find(self.channel)
        return (TRACES if self.channel_file and measured_channels(self).trace else CHANNELS).find(self.channel)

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
        if self.doppler and self.speed_kmh:
            raise InputError("speed_kmh: doppler says the same in other units; give one of them")
        if self.speed_kmh and not self.frequency:
            raise InputError("frequency: a speed has no Doppler shift at 0 Hz; give the carrier")
        if self.doppler * self.coherence_symbols > MOST_TURNS:
            raise InputError(
                f"doppler: {self.doppler:g} is over {MOST_TURNS} cycles in a frame of {self.coherence_symbols} "
                "symbols; give the shift in hertz times the symbol time, "
                f"at most {MOST_TURNS / self.coherence_symbols:g}"
            )

    def _settle_file(self: Any) -> None:
        for name in ("correlation", "doppler", "speed_kmh"):
            if getattr(self, name):
                raise InputError(f"{name}: measured channels are used as they are; drop it, or choose a channel model")
        measured = measured_channels(self)
        snapshots, users, antennas = measured.snapshots.shape
        self._default("antennas", antennas)
        self._default("users", users if users > 1 else min(_USUAL_USERS, snapshots if measured.trace else _USUAL_USERS))

        def refusal(name: str, cause: str, fix: str) -> InputError:
            return InputError(f"{name}: {self.channel} has {cause} ({measured.reading}); {fix}")

        for name, count in (("antennas", antennas), ("users", self.users)):
            if count > (most := self.__dataclass_fields__[name].metadata["parameter"].high):
                raise refusal("channel", f"{count} {name}, over {most}", "check channel_axes")
        if self.antennas != antennas:
            raise refusal("antennas", f"{antennas}, not {self.antennas}", "leave it out, or check channel_axes")
        if self.users > (most := users if users > 1 else snapshots):
            raise refusal("users", f"usable channels for {most}, not {self.users}", "lower it, or check channel_axes")


def _even_angles(users: int) -> tuple[float, ...]:
    return tuple(120 * (user + 0.5) / users - 60 for user in range(users))


def measured_channels(parameters: ChannelParameters) -> "MeasuredChannels":
    """What the channel file holds."""
    from dsp_blocks._files import read_channels

    return read_channels(parameters.channel, parameters.channel_variable, parameters.channel_axes)
