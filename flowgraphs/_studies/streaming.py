"""What studies share where the gain changes within a coherence block, so that they must stream the link to see it."""

import math
from typing import NamedTuple

from dsp_blocks._core import Own
from dsp_blocks._scenario import Scenario, with_defaults

_ON_OFDM = ("mean", "blind", "pilot", "track", "genie")
_ON_THE_GRID, _BEHIND_RADIOS = 8, 32  # packets that are scored in a drop, after a predictor has learned it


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
    return with_defaults(scenario, estimator=estimators, redraw_every=_usual_drop(scenario))


def _usual_drop(scenario: Scenario) -> int:
    """A trace has its own. Bare symbols that are not on a grid meet a new channel in every frame, whatever this is."""
    from dsp_blocks._algorithms import channel_model

    if scenario.channel_file:
        return 0
    if not (scenario.predicts and (scenario.ofdm or channel_model(scenario).has_response)):
        return 1
    scored = math.ceil((_BEHIND_RADIOS if scenario.behind_radios else _ON_THE_GRID) / scenario.users)
    return int(scenario.algorithms.channel_estimator.learning_frames) + scored


def learning_note(scenario: Scenario, streams: bool) -> str:
    """What a study does with a predictor, as it ``streams`` links or not."""
    from dsp_blocks._algorithms import frames_after_learning

    name, frames = scenario.channel_estimator, scenario.algorithms.channel_estimator.learning_frames
    if not (streams and is_streamed(scenario)):
        return f"{name} has no past frames in this study, and gives its plain estimate"
    if scored := frames_after_learning(scenario):
        return f"{name} learns for {frames} frames of each drop, and the next {scored} are scored"
    return f"{name} learns for the first {frames} frames, and all later ones are scored"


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
