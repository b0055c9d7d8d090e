"""The parameters of the channel code, and of the uplink's payload."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._core import InputError
from dsp_blocks._scenario.algorithms import PRECODERS
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, parameter
from dsp_blocks._scenario.unused import unit_notes, unused_notes

LOWEST_RATE, HIGHEST_RATE = 0.02, 0.93  # 5G NR's tables run from 30/1024 to 948/1024


@dataclass(frozen=True, kw_only=True)
class CodingParameters(ParameterGroup):
    """Coding and uplink data."""

    code_rate: float = parameter(
        0.0, float, "Rate of the 5G NR LDPC code, such as 1/2; 0 is uncoded.", low=0, high=HIGHEST_RATE
    )
    decoder_iterations: int = parameter(20, int, "Most iterations of the LDPC decoder.", low=1, high=1000)
    uplink: bool = parameter(False, bool, "Carry data in the uplink slot.")
    combiner: str = parameter(AUTO, str, "Uplink combiner (as the precoder).", choices=("mr", "zf"))

    @property
    def notes(self: Any) -> tuple[str, ...]:
        """What was skipped or assumed in reading a channel file, and the parameters that have no effect."""
        return (*super().notes, *unused_notes(self), *unit_notes(self))  # type: ignore[misc]

    def _usual_combiner(self: Any) -> str:
        return "zf" if PRECODERS.find(self.precoder).cancels_interference and self.users <= self.antennas else "mr"

    def _settle(self: Any) -> None:
        self._default("combiner", self._usual_combiner())
        if 0 < self.code_rate < LOWEST_RATE:
            raise InputError(f"code_rate: {self.code_rate} is too low; give {LOWEST_RATE} to {HIGHEST_RATE}")
        if self.modulation == "gaussian" and (self.code_rate or self.uplink):
            raise InputError("modulation: gaussian symbols carry no bits for code_rate or uplink; choose a QAM")
        if self.uplink and PRECODERS.find(self.combiner).cancels_interference and self.users > self.antennas:
            raise InputError(
                f"combiner: zf cannot separate {self.users} users with {self.antennas} antennas; choose mr"
            )
        if self.uplink and self.pilot_symbols + self.guard_symbols + self.downlink_symbols == self.coherence_symbols:
            raise InputError(
                "uplink: the frame has no symbols left for uplink data; lower downlink_symbols or lengthen the frame"
            )
