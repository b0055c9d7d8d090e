"""Notes on parameters that were set, but are overridden, of no use in this scenario, or likely in other units."""

import itertools
from collections.abc import Iterator, Mapping
from typing import Any

from dsp_blocks._core import Own
from dsp_blocks._deployment import read_deployment
from dsp_blocks._parameters import USUAL_SIDE, Parameters, measured_channels
from dsp_blocks._scenario.channel import USUAL_K_FACTOR_DB, even_angles
from dsp_blocks._scenario.link import usual_combiner
from dsp_blocks._scenario.network import DROPPED, KINDS
from dsp_blocks._scenario.radio import usual_prefix

_OF_SOME_MODELS = (
    "keyholes", "k_factor_db", "correlation", "user_angles", "delay_spread_ns", "array_rows", "polarisation", "element",
    "channel_variable", "channel_axes", "channel_interval", "channel_spacing",
)  # fmt: skip
_TIMING = ("subband_width", "prefix", "sample_rate", "subcarrier_spacing")


def notes_on(scenario: Parameters, given: Mapping[str, Any]) -> tuple[str, ...]:
    """``given`` are the parameters that were set."""
    notes = _channel_notes(scenario, given), _network_notes(scenario, given), _unused_notes(scenario, given)
    return tuple(itertools.chain(*notes, _unit_notes(scenario)))


def _channel_notes(scenario: Parameters, given: Mapping[str, Any]) -> Iterator[str]:
    from dsp_blocks._algorithms import channel_model

    if scenario.channel_file:
        yield from measured_channels(scenario).notes
    usual = {name: scenario.__dataclass_fields__[name].default for name in _OF_SOME_MODELS}
    usual |= {
        "keyholes": 1,
        "k_factor_db": USUAL_K_FACTOR_DB,
        "user_angles": even_angles(scenario.users),
        "multipath": 0,
    }
    model, reads = channel_model(scenario), scenario.algorithms.channel.reads
    read = (*reads, *["user_angles"] * bool(scenario.correlation), *["multipath"] * (not model.has_response))
    for name in () if isinstance(scenario.channel, Own) else usual:  # one's own may read any parameter
        if name not in read and getattr(scenario, name) != usual[name]:
            yield f"{name} is ignored where the channel is {scenario.channel}"
    if "user_angles" in read and scenario.user_angles != usual["user_angles"] and scenario.network.bearings is not None:
        yield "user_angles is ignored where the deployment has positions"
    if scenario.redraw_every > 1 and not (scenario.ofdm or model.has_response):
        yield "redraw_every is ignored on bare symbols, where every frame is independent"
    timed = scenario.ofdm or scenario.speed_kmh or model.has_response
    if timed and given.get("sample_rate", scenario.sample_rate) != scenario.sample_rate:
        yield f"sample_rate is {scenario.sample_rate:g}, as subcarrier_spacing sets it"
    yield from model.notes


def _network_notes(scenario: Parameters, given: Mapping[str, Any]) -> Iterator[str]:
    for name, is_set in {"drop": scenario.drop, "area_side": scenario.area_side != USUAL_SIDE}.items():
        if is_set and scenario.deployment not in DROPPED:
            yield f"{name} is ignored where the deployment is {scenario.deployment}"
    if not scenario.networked and scenario.pilot_symbols < scenario.users:
        yield f"pilot_symbols is below the {scenario.users} users, so they share pilots, with contamination"
    if scenario.deployment not in KINDS:
        yield from read_deployment(scenario.deployment).notes
        if not {"snr_up", "snr_down"} & set(given):
            yield f"a deployment file holds no powers: snr_up is {scenario.snr_up:g} and snr_down {scenario.snr_down:g}"


def _unused_notes(scenario: Parameters, given: Mapping[str, Any]) -> Iterator[str]:
    """A value that equals the default gets none, so a stored scenario, which sets everything, reads back in silence."""
    if given.get("code_rate", scenario.code_rate) != scenario.code_rate:
        yield f"code_rate is {scenario.code_rate}, not 0: the waveform {scenario.waveform} is always coded"

    ignored = {}
    if scenario.keyholes == 1:
        ignored["keyhole_gains"] = "with one keyhole"
    if not scenario.code_rate:
        ignored["decoder_iterations"] = "without code_rate"
    if not scenario.uplink:
        ignored["combiner"] = "without uplink"
    if not (scenario.uplink or scenario.ofdm):
        ignored["guard_symbols"] = "without uplink"
    if not scenario.pilot_rows:
        ignored["pilot_positions"] = "without the estimator pilot" if scenario.ofdm else "on bare symbols"
    if not any(kind.needs_pilots for kind in scenario.algorithms.estimators.values()):
        ignored["downlink_pilots"] = "without the estimator pilot"
    if not scenario.behind_radios:
        ignored["backoff_db"] = "on the grid" if scenario.ofdm else "on bare symbols"
    if scenario.sites == 1 and (scenario.ofdm or scenario.learns) and not scenario.behind_radios:
        ignored["base_station_workers"] = "on the grid of one cell, whose subbands are estimated together"
    if not scenario.ofdm:
        ignored["beacon_every"] = "on bare symbols"
        if not (scenario.speed_kmh or isinstance(scenario.channel, Own)):  # one's own may read any parameter
            ignored["frequency"] = "on bare symbols without speed_kmh"
            if not scenario.algorithms.channel.wideband:
                ignored |= dict.fromkeys(_TIMING, "on bare symbols with this channel")

    usual = {name: scenario.__dataclass_fields__[name].default for name in ignored}
    usual |= {
        "combiner": usual_combiner(scenario),
        "prefix": usual_prefix(scenario),
    }
    usual |= {"sample_rate": 1e6, "subcarrier_spacing": 0, "keyhole_gains": (1,)}
    yield from (
        f"{name} is ignored {why}" for name, why in ignored.items() if given.get(name, usual[name]) != usual[name]
    )


def _unit_notes(scenario: Parameters) -> Iterator[str]:
    """On values that suit the units of other tools (GHz, kHz and seconds), and here mean next to nothing."""
    if scenario.speed_kmh and scenario.frequency < 1e3:
        yield f"frequency is in Hz, so users have no Doppler shift to speak of; for GHz, give {scenario.frequency:g}e9"
    if scenario.algorithms.channel.wideband and 0 < scenario.subcarrier_spacing < 1e3:
        yield f"subcarrier_spacing is in Hz; for kHz, give {scenario.subcarrier_spacing:g}e3"
    if 0 < scenario.delay_spread_ns < 1e-3:
        yield f"delay_spread_ns is in ns; for that many seconds, give {scenario.delay_spread_ns * 1e9:g}"
