"""What studies share where the gain changes within a coherence block, so that they must stream the link to see it."""

from typing import NamedTuple

from dsp_blocks._core import Own
from dsp_blocks._scenario import Scenario

ONE_WORKER = {"placement": "inline", "user_workers": "bank", "base_station_workers": 1, "symbol_rate": 0}
_ON_OFDM = ("mean", "blind", "pilot", "track", "genie")


def is_streamed(scenario: Scenario) -> bool:
    """Whether the link is OFDM, or its channel moves or follows the subcarriers."""
    from dsp_blocks._algorithms import channel_model

    return scenario.ofdm or (model := channel_model(scenario)).has_response or not model.block_fading


def prepare_streamed(scenario: Scenario) -> Scenario:
    """The scenario on one worker, with its baselines, and with a fresh drop in each frame unless the user says."""
    scenario, given = scenario.replace(**ONE_WORKER), scenario.given
    if scenario.ofdm and scenario.medium == "auto" and not scenario.impaired and scenario.calibration == "auto":
        scenario = scenario.replace(medium="grid")
    if "redraw_every" not in given and not scenario.channel_file:
        scenario = scenario.replace(redraw_every=1)
    if "estimator" in given:
        return scenario
    own = [name.kind for name in scenario.estimator if isinstance(name, Own)]
    built_in = [name for name in scenario.estimator if not isinstance(name, Own)]
    listed = _ON_OFDM if scenario.ofdm else (built_in[0], "pilot", *built_in[1:], "track")
    room = scenario.downlink_symbols >= (2 * scenario.subband_width if scenario.ofdm else scenario.users + 1)
    unfit = ["pilot"] * (not room) + ["track"] * (not scenario.bits_per_symbol)
    return scenario.replace(estimator=[name for name in listed if name not in unfit]).with_estimators(own)


class Contender(NamedTuple):
    """A row of a study: one estimator, in the frame that it needs."""

    name: str
    scenario: Scenario


def contenders(scenario: Scenario) -> list[Contender]:
    """Each estimator alone. Unless their positions are given, pilots are also tried in the first one only."""
    found = []
    for name in scenario.estimator:
        kind = scenario.algorithms.estimators[name]
        # On bare symbols, a genie that decides after the slot would be told only its last gain.
        alone = scenario.replace(estimator=name, **{"decide": "running"} if kind.needs_truth else {})
        if len(alone.pilot_rows) > 1 and not scenario.pilot_positions:
            found.append(Contender(f"one-{name}", alone.replace(pilot_positions=alone.pilot_rows[0])))
        found.append(Contender(str(name), alone))
    return found
