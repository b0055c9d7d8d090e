"""Notes on parameters that were set, but are overridden, of no use in this scenario, or likely in other units."""

from collections.abc import Iterator
from typing import Any

from dsp_blocks._scenario.radio import fft_size
from dsp_blocks._scenario.seams import Own

_TIMING = ("subband_width", "prefix", "sample_rate", "subcarrier_spacing")


def unused_notes(scenario: Any) -> Iterator[str]:
    """A value that equals the default gets none, so a stored scenario, which sets everything, reads back in silence."""
    given = scenario.given
    if given.get("code_rate", scenario.code_rate) != scenario.code_rate:
        yield f"code_rate is {scenario.code_rate}, not 0: the waveform {scenario.waveform} is always coded"

    ignored = {}
    if scenario.keyholes == 1:
        ignored["keyhole_gains"] = "with one keyhole"
    if not scenario.code_rate:
        ignored["decoder_iterations"] = "without code_rate"
    if not scenario.uplink:
        ignored["combiner"] = "without uplink"
    if not (scenario.uplink or scenario.sampled):
        ignored["guard_symbols"] = "without uplink"
    if not scenario.pilot_rows:
        ignored["pilot_positions"] = "without the estimator pilot" if scenario.sampled else "on bare symbols"
    if not scenario.sampled:
        ignored["backoff_db"] = ignored["beacon_every"] = "on bare symbols"
        if not (scenario.speed_kmh or isinstance(scenario.channel, Own)):  # one's own may read any parameter
            ignored["frequency"] = "on bare symbols without speed_kmh"
            if not scenario.algorithms.channel.wideband:
                ignored |= dict.fromkeys(_TIMING, "on bare symbols with this channel")

    usual = {name: scenario.__dataclass_fields__[name].default for name in ignored}
    usual |= {
        "combiner": scenario._usual_combiner(),
        "prefix": max(16, fft_size(scenario.subbands * scenario.subband_width) // 8),
    }
    usual |= {"sample_rate": 1e6, "subcarrier_spacing": 0, "keyhole_gains": (1,)}
    yield from (
        f"{name} is ignored {why}" for name, why in ignored.items() if given.get(name, usual[name]) != usual[name]
    )


def unit_notes(scenario: Any) -> Iterator[str]:
    """On values that suit the units of other tools (GHz, kHz and seconds), and here mean next to nothing."""
    if scenario.speed_kmh and scenario.frequency < 1e3:
        yield f"frequency is in Hz, so users have no Doppler shift to speak of; for GHz, give {scenario.frequency:g}e9"
    if scenario.algorithms.channel.wideband and 0 < scenario.subcarrier_spacing < 1e3:
        yield f"subcarrier_spacing is in Hz; for kHz, give {scenario.subcarrier_spacing:g}e3"
    if 0 < scenario.delay_spread_ns < 1e-3:
        yield f"delay_spread_ns is in ns; for that many seconds, give {scenario.delay_spread_ns * 1e9:g}"
