"""Which parameters each part of a link reads, and when. The notes on ignored parameters follow from this alone."""

import functools
from collections.abc import Callable, Collection
from typing import Any, NamedTuple

from dsp_blocks._core import InputError, is_built_in
from dsp_blocks._parameters import HARSH, Parameters
from dsp_blocks._scenario.network import DROPPED

ANYTHING = "*"  # what a class of one's own may read


class Condition(NamedTuple):
    """``otherwise`` ends the note "… is ignored …". In it, ``{0}`` is the scenario."""

    holds: Callable[[Parameters], object]
    otherwise: str = ""


Part = tuple[tuple[str, tuple[Condition, ...]], ...]
"""The names that a part can read, each with the conditions under which it does. A name may come several times."""


def reads(*items: str | Part) -> Part:
    """A part made of others, and of names, which are separated by spaces."""
    parts = (tuple((name, ()) for name in item.split()) if isinstance(item, str) else item for item in items)
    return tuple(dict.fromkeys(reading for part in parts for reading in part))


def when(condition: Condition, *items: str | Part) -> Part:
    """Likewise, under one more condition."""
    return tuple((name, (condition, *conditions)) for name, conditions in reads(*items))


def ignored(scenario: Parameters, part: Part, names: Collection[str], defaults: bool = False) -> dict[str, str]:
    """Those of the ``names`` that could all be left out with no change to anything that the ``part`` reads.

    Each has its reason, which is empty if the part never reads it. Unless ``defaults`` count, those are passed over
    that have the value which they would have anyway.
    """
    holds = functools.cache(lambda condition: condition.holds(scenario))
    unmet: dict[str, list[Condition]] = {}  # of the nearest miss, or the first of those
    for name, conditions in part:
        missed = [each for each in conditions if not holds(each)]
        unmet[name] = min(unmet.get(name, missed), missed, key=len)
    read = {name for name, missed in unmet.items() if not missed}
    found, rest = {}, scenario
    for name in () if ANYTHING in read else (name for name in names if name not in read):
        try:
            without = rest.replace(**{name: None})
        except InputError:  # its default would not do
            continue
        if all(getattr(without, each) == getattr(scenario, each) for each in read):  # it sets no other's default
            if defaults or without != rest:
                found[name] = unmet[name][0].otherwise.format(scenario) if name in unmet else ""
            rest = without
    return found


def _own(*seams: str) -> Part:
    def any_is_own(scenario: Parameters) -> bool:
        return not all(is_built_in(getattr(scenario.algorithms, seam)) for seam in seams)

    return when(Condition(any_is_own), ANYTHING)


def _any_estimator(holds: Callable[[Any], object], otherwise: str = "") -> Condition:
    return Condition(lambda scenario: any(map(holds, scenario.algorithms.estimators.values())), otherwise)


def _of_some_models(names: str) -> Part:
    def of_the_model(name: str) -> Part:
        return when(Condition(lambda scenario: name in scenario.algorithms.channel.reads, _OF_THE_MODEL), name)

    return reads(*map(of_the_model, names.split()))


def _has_response(scenario: Parameters) -> bool:
    from dsp_blocks._algorithms import channel_model

    return channel_model(scenario).has_response


_OF_THE_MODEL, _TOLD_NOTHING = "where the channel is {0.channel}", "where no estimator is told the channel's statistics"
_NEVER = Condition(lambda scenario: False)
_OFDM = Condition(lambda scenario: scenario.ofdm, "on bare symbols")
_TIMED = Condition(
    lambda scenario: scenario.ofdm or scenario.speed_kmh or scenario.algorithms.channel.wideband,
    "on bare symbols with this channel",
)
_PACED = Condition(
    lambda scenario: scenario.ofdm or scenario.speed_kmh or scenario.doppler or scenario.channel_file,
    "on bare symbols where nothing moves",
)
_ON_RADIOS = Condition(lambda scenario: scenario.behind_radios, "on the grid")
_UPLINK = Condition(lambda scenario: scenario.uplink, "without uplink")
_CODED = Condition(lambda scenario: scenario.code_rate, "without code_rate")
_PILOTS = _any_estimator(lambda kind: kind.needs_pilots, "without the estimator pilot")
_CORRELATED = Condition(lambda scenario: scenario.correlation, "without correlation")
_DROPPED = Condition(lambda scenario: scenario.deployment in DROPPED, "where the deployment is {0.deployment}")
_TOLD = Condition(lambda scenario: not scenario.learns, "where the base station is not told the channel")
_UNPLACED = Condition(lambda scenario: scenario.network.bearings is None, "where the deployment has positions")
_LASTING = Condition(
    lambda scenario: scenario.ofdm or _has_response(scenario), "on bare symbols, where every frame is independent"
)

FRAME = reads(
    "users subbands coherence_symbols downlink_symbols pilot_symbols deployment sites waveform medium",
    when(_UPLINK, "guard_symbols"),
    when(_TIMED, "subband_width sample_rate subcarrier_spacing", when(_PACED, "guard_symbols prefix beacon_every")),
    when(_NEVER, "channel speed_kmh"),  # they only set the default of subcarrier_spacing
    when(_OFDM, when(_ON_RADIOS, "frequency backoff_db")),
)

_STATISTICS = reads(
    "antennas channel beta_db",
    _of_some_models("keyholes k_factor_db correlation delay_spread_ns array_rows polarisation element"),
    _of_some_models("channel_variable channel_axes channel_interval channel_spacing"),
    when(Condition(lambda scenario: scenario.keyholes > 1, "with one keyhole"), _of_some_models("keyhole_gains")),
    when(_UNPLACED, _of_some_models("user_angles"), when(_CORRELATED, "user_angles")),
    when(_DROPPED, "drop area_side"),
    _own("channel"),
)

CHANNEL = reads(
    _STATISTICS,
    "seed doppler speed_kmh",
    when(Condition(lambda scenario: scenario.speed_kmh, "without speed_kmh or radios"), "frequency"),
    when(Condition(lambda scenario: not _has_response(scenario), _OF_THE_MODEL), "multipath"),
)

# Without radios the faults are all zero.
_OF_USERS = ("carrier_offset", "timing_offset", "clock_ppm")
_OF_CHAINS = (name for name in HARSH if name not in ("multipath", *_OF_USERS))
EMULATED_ARRAY = reads("antennas seed impairments beta_db snr_down snr_up", *_OF_CHAINS)
EMULATED_RADIOS = reads(EMULATED_ARRAY, *_OF_USERS)

_BEAMS = reads(
    "antennas channel_estimator channel_statistics precoder power_control snr_down snr_up",
    _own("channel_estimator", "precoder"),
)
_DATA = reads(
    "modulation code_rate uplink chunk placement",
    when(_OFDM, when(_PILOTS, "pilot_positions dmrs")),
    when(_PILOTS, "downlink_pilots"),
    when(_PILOTS._replace(otherwise="here, where it asks for no downlink pilots"), "estimator"),
)
_DECODER = when(_CODED, "decoder_iterations")

BASE_STATION = reads(
    _BEAMS,
    _DATA,
    "seed",
    when(_TOLD, _STATISTICS),
    when(_UPLINK, "combiner", _DECODER),
    "base_station_workers",
)

# A user knows how far off its carrier may be. On OFDM, ``pilot`` draws the moving channel, the beams and phase noise.
USER = reads(
    _DATA,
    _DECODER,
    when(_CODED, "llr_scale"),
    "estimator decide impairments carrier_offset clock_ppm",
    when(_UPLINK, "seed"),
    when(_any_estimator(lambda kind: kind.uses_constants, _TOLD_NOTHING), _STATISTICS, _BEAMS, "seed"),
    when(_OFDM, when(_PILOTS._replace(otherwise=_TOLD_NOTHING), CHANNEL, _BEAMS, "phase_noise")),
    when(_any_estimator(lambda kind: not is_built_in(kind)), ANYTHING),
)

CALIBRATION = when(_OFDM, when(_ON_RADIOS, "calibration"))

EMULATOR = reads(CHANNEL, EMULATED_RADIOS, when(_LASTING, "redraw_every"))

LINK = reads(FRAME, EMULATOR, BASE_STATION, CALIBRATION, USER, "user_workers symbol_rate frames")
