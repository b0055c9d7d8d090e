"""Which of the scenario's flags each command has no use for, and why."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from dsp_blocks._core import InputError
from dsp_blocks._parameters import PARAMETERS
from dsp_blocks._scenario import Scenario

_OF_THE_STATIONS = (
    "channel_estimator", "precoder", "power_control", "modulation", "estimator", "decide", "code_rate",
    "decoder_iterations", "combiner", "calibration", "frames", "chunk", "placement", "user_workers",
    "base_station_workers",
)  # fmt: skip
_EMULATED = (
    "keyholes", "keyhole_gains", "k_factor_db", "correlation", "user_angles", "doppler", "redraw_every",
    "delay_spread_ns", "array_rows", "polarisation", "element", "beta_db", "multipath", "chain_spread_db",
    "timing_offset", "phase_noise", "receive_gain_db", "converter_bits", "dc_offset", "iq_imbalance", "compression_db",
    "loop_delay", "chain_drift",
)  # fmt: skip


@dataclass(frozen=True)
class Use:
    """How a command uses its scenario. A scenario file serves many commands, so this bears on flags alone."""

    adjusted: Callable[[Scenario], Scenario] = lambda scenario: scenario  # as the command runs it
    unused: Mapping[str, str] = field(default_factory=dict)  # why; with no reason, the command tells by itself
    applies: Callable[[Scenario], bool] = lambda scenario: True  # otherwise the command uses it all, as it is

    def notes(self, scenario: Scenario, flags: Mapping[str, Any]) -> list[str]:
        """The scenario's own notes, and those on flags that are overridden or ignored."""
        if not self.applies(scenario):
            return RUN.notes(scenario, flags)
        try:
            scenario = self.adjusted(scenario)
        except InputError:  # the command says why
            return []
        notes = [note for note in scenario.notes if note.split()[0] not in self.unused]
        noted = {note.split()[0] for note in notes}.union(self.unused)
        for name, flag in flags.items():
            declared, used = PARAMETERS[name], getattr(scenario, name)
            plain = not (declared.many or declared.file or declared.seam)
            if plain and name not in noted and declared.convert(name, flag) != used:
                notes.append(f"{name} is {used}, not {flag}: this command needs that")
        reasons: dict[str, list[str]] = {}
        for name in filter(self.unused.get, flags):
            reasons.setdefault(self.unused[name], []).append(name)
        return notes + [f"{', '.join(n)} {'are' if n[1:] else 'is'} ignored: {why}" for why, n in reasons.items()]


def _sending(scenario: Scenario) -> Scenario:
    from flowgraphs._jobs import sending_scenario

    return sending_scenario(scenario)


def _on_a_radio(scenario: Scenario) -> Scenario:
    return scenario.replace(waveform="ofdm", medium="radios")


def _in_ofdm_symbols(scenario: Scenario) -> Scenario:
    return scenario.replace(chunk=scenario.chunk + -scenario.chunk % scenario.subband_width)


RUN = Use()
LATENCY = Use(
    _in_ofdm_symbols,
    dict.fromkeys(("estimator", "decide", "user_workers"), "on OFDM the base station is timed alone")
    | {"calibration": "the array is timed without it, which costs the same in each frame"},
    applies=lambda scenario: scenario.behind_radios,
)
SEND = Use(_sending, {"frames": "sending takes the frames it needs"})
STATION = Use(
    _on_a_radio,
    dict.fromkeys(_EMULATED, "only `pilotless air` emulates the channel and the radios")
    | {"symbol_rate": "the radio sets the pace", "user_workers": "each user is a program", "waveform": ""},
)
AIR = Use(_on_a_radio, dict.fromkeys(_OF_THE_STATIONS, "the air only carries what the stations send"))
CALIBRATE = Use(_on_a_radio, dict.fromkeys((*_OF_THE_STATIONS, "uplink", "symbol_rate"), "calibration sends no data"))
