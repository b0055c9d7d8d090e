"""Notes on parameters that were set, but are overridden, of no use in this scenario, or likely in other units."""

from collections.abc import Iterator, Mapping
from typing import Any

from dsp_blocks._deployment import read_deployment
from dsp_blocks._parameters import Parameters, measured_channels
from dsp_blocks._scenario.network import KINDS
from dsp_blocks._scenario.reading import LINK, ignored


def notes_on(scenario: Parameters, given: Mapping[str, Any]) -> tuple[str, ...]:
    """``given`` are the parameters that were set. A stored scenario sets them all, and reads back in silence."""
    unused = (f"{name} is ignored {why}" for name, why in ignored(scenario, LINK, given).items())
    return *remarks_on(scenario, given), *unused


def remarks_on(scenario: Parameters, given: Mapping[str, Any]) -> Iterator[str]:
    """The notes that hold whichever parts are run."""
    from dsp_blocks._algorithms import channel_model

    if scenario.channel_file:
        yield from measured_channels(scenario).notes
    yield from channel_model(scenario).notes
    if scenario.deployment not in KINDS:
        yield from read_deployment(scenario.deployment).notes
        if not {"snr_up", "snr_down"} & set(given):
            yield f"a deployment file holds no powers: snr_up is {scenario.snr_up:g} and snr_down {scenario.snr_down:g}"
    if not scenario.networked and scenario.pilot_symbols < scenario.users:
        yield f"pilot_symbols is below the {scenario.users} users, so they share pilots, with contamination"
    if given.get("sample_rate", scenario.sample_rate) != scenario.sample_rate:
        yield f"sample_rate is {scenario.sample_rate:g}, as subcarrier_spacing sets it"
    if given.get("code_rate", scenario.code_rate) != scenario.code_rate:
        yield f"code_rate is {scenario.code_rate}, not 0: the waveform {scenario.waveform} is always coded"
    yield from _unit_notes(scenario)


def _unit_notes(scenario: Parameters) -> Iterator[str]:
    """On values that suit the units of other tools (GHz, kHz and seconds), and here mean next to nothing."""
    if scenario.speed_kmh and scenario.frequency < 1e3:
        yield f"frequency is in Hz, so users have no Doppler shift to speak of; for GHz, give {scenario.frequency:g}e9"
    if scenario.algorithms.channel.wideband and 0 < scenario.subcarrier_spacing < 1e3:
        yield f"subcarrier_spacing is in Hz; for kHz, give {scenario.subcarrier_spacing:g}e3"
    if 0 < scenario.delay_spread_ns < 1e-3:
        yield f"delay_spread_ns is in ns; for that many seconds, give {scenario.delay_spread_ns * 1e9:g}"
