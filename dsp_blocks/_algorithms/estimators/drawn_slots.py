"""Draws of the downlink's gains over a slot, from which a receiver with pilots is told their covariance."""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from dsp_blocks._algorithms.channels.fading import Fading
from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._algorithms.forecasts import Forecasts
from dsp_blocks._algorithms.gains import site_shares
from dsp_blocks._algorithms.sites import Beams, Sites
from dsp_blocks._core import Array, Slot
from dsp_blocks._mimo import despread
from dsp_blocks._numerics import add_normal, random_key
from dsp_blocks._ofdm import align_delays
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import beams_in_turn, downlink_ports, uplink_pilots

_DRAWN_SLOTS, _DRAWN_SUBBANDS = 256, 16  # over all users, and in each
_FIRST_DROP = 2**40  # past those of any frame
_SLOTS_OF_A_DROP = 4
Slots = Iterator[tuple[Array, Array]]  # the channel in each OFDM symbol, and the estimates that take turns


def _received(scenario: Parameters, channel: Array, index: int) -> Array:
    received = np.ascontiguousarray((uplink_pilots(scenario) @ channel).swapaxes(0, 1) * scenario.uplink_power**0.5)
    return add_normal(received, random_key(scenario.seed, "pilot statistics", index))


def _stale_slots(scenario: Parameters, model: ChannelModel, times: Array, middles: Array, some: slice) -> Slots:
    """From the pilots at the first of the ``times``."""
    sites = Sites(scenario)
    for drop in itertools.count():
        channel = model.realisation(_FIRST_DROP + drop, times, middles[some])
        received = _received(scenario, channel[0], drop)
        yield channel[1:], sites.estimate(received, np.empty_like(channel[0]))[None]


def _predicted_slots(scenario: Parameters, model: ChannelModel, times: Array, middles: Array, some: slice) -> Slots:
    """A few slots of each drop, after the predictor has had its time."""
    learning = scenario.algorithms.channel_estimator.learning_frames
    starts = np.arange(learning + _SLOTS_OF_A_DROP) * model.frame_seconds
    sites, observed = Forecasts(scenario), np.empty((len(middles), scenario.users, scenario.total_antennas), "F")
    despreader, plain = sites.despreader(), sites.statistics()
    for drop in itertools.count():
        for frame, channel in enumerate(model.realisation(_FIRST_DROP + drop, starts + times[0], middles)):
            number = 2 * drop * len(starts) + frame  # the gap has the predictor start afresh
            despread(despreader, _received(scenario, channel, number), observed)
            estimates, _ = sites.predict(observed, number, plain)
            if frame >= learning:
                if scenario.sites == 1:
                    align_delays(estimates.copy(), estimates := np.empty(estimates.shape, np.complex64))
                channels = model.realisation(_FIRST_DROP + drop, starts[frame] + times[1:], middles[some])
                yield channels, np.ascontiguousarray(estimates[int(scenario.uplink) :, some])


@functools.lru_cache(maxsize=4)
def drawn_slots(scenario: Parameters, _stamp: str) -> tuple[Array, Array]:
    """Draws of a user's gain and another port's mean leak into it, ``(slots, OFDM symbols, some subbands)``."""
    fading, beams, port = Fading(scenario), Beams(scenario), downlink_ports(scenario)
    assert fading.grid
    width, first = scenario.subband_width, scenario.frame.start(Slot.DOWNLINK_PILOTS)
    times = np.r_[fading.grid.times[: scenario.pilot_symbols].mean(), fading.grid.times[first::width]]
    middles = fading.grid.frequencies.reshape(-1, width).mean(axis=1)
    some = slice(None, None, math.ceil(len(middles) / _DRAWN_SUBBANDS))
    predicted = scenario.predicts and fading.model.drop_frames != 1
    slots = (_predicted_slots if predicted else _stale_slots)(scenario, fading.model, times, middles, some)
    amplitudes = beams.amplitudes(site_shares(scenario))
    others = (port[:, None] != port) / max(scenario.pilot_ports - 1, 1)
    owns, leaks = [], []
    for channel, estimates in itertools.islice(slots, math.ceil(_DRAWN_SLOTS / scenario.users)):
        weights = np.array([beams.fill(estimate, amplitudes, np.empty_like(estimate)) for estimate in estimates])
        alpha = (channel @ weights[beams_in_turn(scenario, len(weights))[::width]].swapaxes(2, 3)).astype(complex)
        owns.append(np.einsum("tfkk->ktf", alpha))
        leaks.append(np.einsum("tfkj,kj->ktf", np.square(np.abs(alpha)), others))
    own = np.concatenate(owns)
    steps = np.random.default_rng(scenario.seed).standard_normal((*own.shape[:2], 1))
    wander = np.exp(1j * np.cumsum(steps, axis=1) * math.radians(scenario.phase_noise) * math.sqrt(2))
    return own * wander, np.concatenate(leaks)
