"""The parameters of the small-scale fading."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._errors import InputError
from dsp_blocks._parameters import AUTO, ParameterGroup, choose, parameter


@dataclass(frozen=True, kw_only=True)
class ChannelParameters(ParameterGroup):
    """Channel."""

    channel: str = parameter("keyhole", str, "Small-scale fading: rayleigh or keyhole.")
    keyholes: int = parameter(AUTO, int, "Keyholes of each user (1, or as many as their gains).", low=1, high=1024)
    keyhole_gains: tuple[float, ...] = parameter(
        AUTO, float, "Amplitude |c| of each keyhole, scaled to unit total power (equal).", low=0, high=1e6, many=True
    )

    def _settle(self: Any) -> None:
        object.__setattr__(self, "channel", choose("channel", self.channel, ("rayleigh", "keyhole")))
        self._default("keyholes", len(self.keyhole_gains or [1]))
        self._default("keyhole_gains", (1.0,) * self.keyholes)
        if len(self.keyhole_gains) != self.keyholes:
            raise InputError(
                f"keyhole_gains: {len(self.keyhole_gains)} gains for {self.keyholes} keyholes; give one each"
            )
        if max(self.keyhole_gains) < 1e-6:
            raise InputError("keyhole_gains: all are zero; give at least one above 1e-6")
