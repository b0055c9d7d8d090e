"""What studies share where the gain changes within a coherence block, so that they must stream the link to see it."""

from typing import NamedTuple

from dsp_blocks._core import Own
from dsp_blocks._scenario import Scenario, with_defaults

_ON_OFDM = ("mean", "blind", "pilot", "track", "genie")


def is_streamed(scenario: Scenario) -> bool:
    """Whether the link is OFDM, or its channel moves or follows the subcarriers."""
    from dsp_blocks._algorithms import channel_model

    return scenario.ofdm or (model := channel_model(scenario)).has_response or not model.block_fading


def on_one_worker(scenario: Scenario) -> Scenario:
    """The scenario as a part of a study streams it, if that fits into memory."""
    from flowgraphs._runtime import check_memory

    scenario = scenario.replace(placement="inline", user_workers="bank", base_station_workers=1, symbol_rate=0)
    check_memory(scenario)
    return scenario


def with_baselines(scenario: Scenario) -> Scenario:
    """A streamed study's defaults: its list of estimators, a fresh drop in each frame, and no radios without faults."""
    own = [name for name in scenario.estimator if isinstance(name, Own)]
    built_in = [name for name in scenario.estimator if not isinstance(name, Own)]
    listed = _ON_OFDM if scenario.ofdm else (*built_in[:1], "pilot", *built_in[1:], "track")
    room = scenario.downlink_symbols >= (2 * scenario.subband_width if scenario.ofdm else scenario.pilot_ports + 1)
    unfit = ["pilot"] * (not room) + ["track"] * (not scenario.bits_per_symbol)
    estimators = [name for name in listed if name not in unfit] + own
    ideal = scenario.impairments == "none" and not scenario.impaired and scenario.calibration == "auto"
    if scenario.ofdm and scenario.medium == "auto" and ideal:
        scenario = scenario.replace(medium="grid")
    return with_defaults(scenario, estimator=estimators, redraw_every=0 if scenario.channel_file else 1)


class Contender(NamedTuple):
    """A row of a study: one estimator, in the frame that it needs."""

    name: str
    scenario: Scenario


def contenders(scenario: Scenario) -> list[Contender]:
    """Each estimator alone. Unless their positions are given, pilots are also tried in the first one only."""
    # On bare symbols that move, a genie that decides after the slot would be told only its last gain.
    found, running = [], not scenario.ofdm and is_streamed(scenario)
    for name in scenario.estimator:
        is_genie = scenario.algorithms.estimators[name].needs_truth
        alone = scenario.replace(estimator=name, decide="running" if is_genie and running else scenario.decide)
        if len(alone.pilot_rows) > 1 and not scenario.pilot_positions:
            found.append(Contender(f"one-{name}", alone.replace(pilot_positions=alone.pilot_rows[0])))
        found.append(Contender(str(name), alone))
    return found
