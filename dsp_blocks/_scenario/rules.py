"""The rules by which parameters are checked, and get the values that follow from others.

They cover the small-scale fading, the frame, the receivers, the stream, the code, the waveform and the medium.
"""

import os
from collections.abc import Mapping

from dsp_blocks._core import (
    AUTO,
    DMRS_GROUPS,
    HIGHEST_RATE,
    LOWEST_RATE,
    InputError,
    Own,
    Slot,
    choose,
    even_angles,
    fft_size,
)
from dsp_blocks._parameters import CHANNELS, HARSH, PARAMETERS, TYPICAL, Declared, Parameters, measured_channels
from dsp_blocks._scenario.names import channel_class, class_of

_USUAL_USERS, _USUAL_K_FACTOR_DB = 10, 10.0
_MOST_TURNS = 2  # of Doppler phase in one frame
_USUAL_ESTIMATORS = ("mean", "blind", "genie", "bayes", "em")
_FEWEST_SUBCARRIERS, _MOST_SUBCARRIERS = 32, 6144
_MOST_ANTENNAS, _MOST_KEYHOLES = 256, 64


def fill(scenario: Declared, **values: object) -> None:
    """Give these values to those of the parameters that are still AUTO."""
    vars(scenario).update({name: value for name, value in values.items() if getattr(scenario, name) is AUTO})


def refuse(refusals: Mapping[str, object]) -> None:
    """Raise the first message whose condition holds."""
    for message, refused in refusals.items():
        if refused:
            raise InputError(message)


def settle_channel(scenario: Parameters) -> None:
    fill(
        scenario,
        channel="rician" if scenario.k_factor_db is not AUTO else "rayleigh" if scenario.networked else "keyhole",
    )
    fill(scenario, k_factor_db=_USUAL_K_FACTOR_DB)
    try:
        if not isinstance(scenario.channel, Own):
            vars(scenario)["channel"] = choose("channel", scenario.channel, CHANNELS.built_in)
    except InputError as error:
        if not (set(scenario.channel) & {".", os.sep} or os.path.exists(scenario.channel)):
            raise InputError(f"{error}, or give a file of measured channels, or FILE.py:Class") from None
    if scenario.channel_file:
        _settle_file(scenario)
    fill(scenario, users=_USUAL_USERS)
    fill(scenario, keyholes=len(scenario.keyhole_gains or [1]))
    fill(scenario, keyhole_gains=(1.0,) * scenario.keyholes)
    fill(scenario, user_angles=even_angles(scenario.users))

    if len(scenario.keyhole_gains) != scenario.keyholes:
        raise InputError(
            f"keyhole_gains: {len(scenario.keyhole_gains)} gains for {scenario.keyholes} keyholes; give one each"
        )
    if max(scenario.keyhole_gains) < 1e-6:
        raise InputError("keyhole_gains: all are zero; give at least one above 1e-6")
    if len(scenario.user_angles) != scenario.users:
        raise InputError(f"user_angles: {len(scenario.user_angles)} angles for {scenario.users} users; give one each")
    if scenario.doppler and scenario.speed_kmh:
        raise InputError("speed_kmh: doppler says the same in other units; give one of them")
    if scenario.speed_kmh and not scenario.frequency:
        raise InputError("frequency: a speed has no Doppler shift at 0 Hz; give the carrier")
    if scenario.doppler * scenario.coherence_symbols > _MOST_TURNS:
        raise InputError(
            f"doppler: {scenario.doppler:g} is over {_MOST_TURNS} cycles in a frame of {scenario.coherence_symbols} "
            "symbols; give the shift in hertz times the symbol time, "
            f"at most {_MOST_TURNS / scenario.coherence_symbols:g}"
        )


def _settle_file(scenario: Parameters) -> None:
    if scenario.networked:
        raise InputError("channel: a file holds the channels of one array, and a deployment has many; choose a model")
    for name in ("correlation", "doppler", "speed_kmh"):
        if getattr(scenario, name):
            raise InputError(f"{name}: measured channels are used as they are; drop it, or choose a channel model")
    measured = measured_channels(scenario)
    snapshots, users, antennas = measured.snapshots.shape
    fill(scenario, antennas=antennas)
    fill(scenario, users=users if users > 1 else min(_USUAL_USERS, snapshots if measured.trace else _USUAL_USERS))

    def refusal(name: str, cause: str, fix: str) -> InputError:
        return InputError(f"{name}: {scenario.channel} has {cause} ({measured.reading}); {fix}")

    for name, count in (("antennas", antennas), ("users", scenario.users)):
        if count > (most := PARAMETERS[name].high):
            raise refusal("channel", f"{count} {name}, over {most}", "check channel_axes")
    if scenario.antennas != antennas:
        raise refusal("antennas", f"{antennas}, not {scenario.antennas}", "leave it out, or check channel_axes")
    if scenario.users > (most := users if users > 1 else snapshots):
        raise refusal("users", f"usable channels for {most}, not {scenario.users}", "lower it, or check channel_axes")


def settle_frame(scenario: Parameters) -> None:
    users = scenario.users
    fill(scenario, antennas=100, downlink_symbols=scenario.coherence_symbols // 2, pilot_symbols=users, beta_db=(0.0,))
    if len(scenario.beta_db) == 1:
        vars(scenario)["beta_db"] *= users
    if len(scenario.beta_db) != users:
        raise InputError(f"beta_db: {len(scenario.beta_db)} values for {users} users; give one each, or just one")
    if scenario.pilot_symbols + scenario.guard_symbols + scenario.downlink_symbols > scenario.coherence_symbols:
        raise InputError(
            f"coherence_symbols: pilot_symbols ({scenario.pilot_symbols}), guard_symbols ({scenario.guard_symbols}) "
            f"and downlink_symbols ({scenario.downlink_symbols}) overrun the frame of {scenario.coherence_symbols}; "
            "shorten a slot or lengthen the frame"
        )
    if scenario.downlink_pilots > users:
        raise InputError(f"downlink_pilots: {scenario.downlink_pilots} are more than the users; give at most {users}")


def settle_stream(scenario: Parameters) -> None:
    fill(scenario, frames=200, chunk=25, placement="threads")
    count, shared = (scenario.sites, "sites") if scenario.sites > 1 else (scenario.subbands, "subbands")
    if scenario.base_station_workers > count:
        raise InputError(
            f"base_station_workers: {scenario.base_station_workers} workers cannot share {count} {shared}; "
            f"give at most {count}"
        )


def settle_receivers(scenario: Parameters) -> None:
    fit = [name for name in _USUAL_ESTIMATORS if scenario.bits_per_symbol or not class_of(name).needs_qam]
    fill(scenario, decide="running", estimator=tuple(fit))
    kinds: dict[str, type] = {}
    for name in scenario.estimator:  # results are kept by name
        if name == "unf" or kinds.setdefault(str(name), class_of(name)) is not class_of(name):
            raise InputError(f"estimator: the name {name} is taken; rename the class")
    vars(scenario)["estimator"] = tuple(dict.fromkeys(scenario.estimator))


def _usual_combiner(scenario: Parameters) -> str:
    return (
        "zf"
        if scenario.algorithms.precoder.cancels_interference and _most_served(scenario) <= scenario.antennas
        else "mr"
    )


def _most_served(scenario: Parameters) -> int:
    return int(scenario.network.serves.sum(axis=1).max()) if scenario.networked else scenario.users


def settle_code(scenario: Parameters) -> None:
    fill(scenario, combiner=_usual_combiner(scenario))
    if 0 < scenario.code_rate < LOWEST_RATE:
        raise InputError(f"code_rate: {scenario.code_rate} is too low; give {LOWEST_RATE} to {HIGHEST_RATE}")
    if scenario.modulation == "gaussian" and (scenario.code_rate or scenario.uplink):
        raise InputError("modulation: gaussian symbols carry no bits for code_rate or uplink; choose a QAM")
    if scenario.uplink and scenario.combiner == "zf" and (users := _most_served(scenario)) > scenario.antennas:
        raise InputError(f"combiner: zf cannot separate {users} users with {scenario.antennas} antennas; choose mr")
    if scenario.uplink and not scenario.frame.lengths[Slot.UPLINK_DATA]:
        raise InputError(
            "uplink: the frame has no symbols left for uplink data; lower downlink_symbols or lengthen the frame"
        )


def check_statistics(scenario: Parameters) -> None:
    """Refuse to learn what cannot be learned from the pilots' power."""
    if scenario.learns:
        causes = {
            "a network's sites and pilots are assigned by β, so they know it": scenario.networked,
            "users who share a pilot cannot be told apart by its power": scenario.pilot_symbols < scenario.users,
        } | {
            f"{kind.name} needs the channel's law, and only β is learned": True
            for kind in scenario.algorithms.need_statistics
        }
        refuse({f"channel_statistics: {cause}; choose told": holds for cause, holds in causes.items()})


def _usual_prefix(scenario: Parameters) -> int:
    return max(16, fft_size(scenario.subbands * scenario.subband_width) // 8)


def settle_waveform(scenario: Parameters) -> None:
    wideband = channel_class(scenario).wideband
    if scenario.channel_file or wideband:
        fill(scenario, multipath=0.0)
    chosen = {"none": {}, "typical": TYPICAL, "harsh": HARSH}[scenario.impairments]
    fill(scenario, **{name: chosen.get(name, 0 * harsh) for name, harsh in HARSH.items()})
    faults = [name for name in ("impairments", *HARSH) if getattr(scenario, name) not in (0, "none")]
    asked = faults or scenario.medium == "radios" or (wideband and scenario.modulation != "gaussian")
    fill(scenario, waveform="ofdm" if asked else "symbols")
    fill(scenario, subbands=16 if scenario.networked and scenario.ofdm else 64)
    physical = (wideband or scenario.speed_kmh) and scenario.sample_rate is AUTO
    fill(scenario, subcarrier_spacing=30e3 if physical else 0.0, sample_rate=1e6, prefix=_usual_prefix(scenario))
    if scenario.subcarrier_spacing:
        vars(scenario)["sample_rate"] = scenario.subcarrier_spacing * fft_size(
            scenario.subbands * scenario.subband_width
        )
    if scenario.calibration.lower() in ("auto", "off"):
        vars(scenario)["calibration"] = scenario.calibration.lower()
    _check_medium(
        scenario,
        faults + ["calibration"] * (scenario.calibration != "auto") + ["medium"] * (scenario.medium == "radios"),
    )
    if scenario.ofdm:
        fill(scenario, estimator=("mean", "blind", "em"), decide="slot")
        vars(scenario)["code_rate"] = scenario.code_rate or 0.5  # the code settles the quarter-turn
        _check_link(scenario)
        _check_sizes(scenario)


def _check_medium(scenario: Parameters, asked: list[str]) -> None:
    """``asked`` are the parameters that call for OFDM. All but multipath call for radios too."""
    if asked and not scenario.ofdm:
        raise InputError(f"{asked[0]}: bare symbols pass no radio; choose the waveform ofdm")
    for name in (name for name in asked if name != "multipath"):
        if scenario.networked:
            raise InputError(f"{name}: radios at several sites would each have a clock, which is not modelled; drop it")
        if not scenario.behind_radios:
            raise InputError(f"{name}: the grid passes no radio; drop it, or choose the medium radios")


def _check_link(scenario: Parameters) -> None:
    refuse(
        {
            "modulation: ofdm tracks the phase on a constellation; choose a QAM": scenario.modulation == "gaussian",
            "multipath: measured channels are used as they are; drop it": scenario.multipath and scenario.channel_file,
            "converter_bits: one bit has no level for silence; give 2 or more, or 0": scenario.converter_bits == 1,
            "calibration: the name is empty; give auto, off or a file": not scenario.calibration,
        }
    )


def _check_sizes(scenario: Parameters) -> None:
    subcarriers = scenario.subbands * scenario.subband_width
    if not _FEWEST_SUBCARRIERS <= subcarriers <= _MOST_SUBCARRIERS:
        raise InputError(
            f"subbands: {scenario.subbands} of subband_width {scenario.subband_width} make {subcarriers} subcarriers; "
            f"ofdm takes {_FEWEST_SUBCARRIERS} to {_MOST_SUBCARRIERS}"
        )
    size = fft_size(subcarriers)
    spare = max(1 / 8 - scenario.carrier_offset / size, 0)
    limits = {
        "antennas": _MOST_ANTENNAS,
        "keyholes": _MOST_KEYHOLES,
        "prefix": size // 2,
        "timing_offset": size / scenario.prefix / 2,
        "carrier_offset": size / 8,
        "clock_ppm": 1e6 * spare * scenario.sample_rate / (scenario.frequency or 1),
    }
    for name, most in limits.items():
        if (value := getattr(scenario, name)) > most:
            raise InputError(f"{name}: {value:g} is too much for ofdm with an FFT of {size}; give at most {most:g}")


def check_comb(scenario: Parameters) -> None:
    """Refuse downlink pilots that do not fit into the slot or the band."""
    rows = scenario.downlink_symbols // scenario.subband_width
    if scenario.pilot_rows and scenario.pilot_rows[-1] >= rows:
        raise InputError(
            f"pilot_positions: {scenario.pilot_rows[-1]} is past the downlink's {rows} whole OFDM symbols, which count "
            "from 0; give an earlier one, or raise downlink_symbols"
        )
    if scenario.pilot_rows and scenario.pilot_ports > scenario.subbands * scenario.subband_width:
        raise InputError("users: each needs a subcarrier for its pilots; raise subbands, or drop the estimator pilot")
    groups = DMRS_GROUPS.get(scenario.dmrs)
    if scenario.pilot_rows and groups and scenario.pilot_ports > (most := 2 * len(groups)):
        raise InputError(
            f"dmrs: a symbol of {scenario.dmrs} holds {most} ports, not {scenario.pilot_ports}; "
            f"let the users share them with downlink_pilots {most}, or choose comb"
        )
