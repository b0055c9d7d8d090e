"""Each is all that some mathematics needs to know of a link."""

import math
from collections.abc import Callable

import numpy as np

from dsp_blocks._coding import SlotCode, spread_places
from dsp_blocks._core import Array, InputError, Slot
from dsp_blocks._deployment import quietest_pilots
from dsp_blocks._mimo import orthogonal_pilots
from dsp_blocks._ofdm import Layout, PilotComb, PilotPattern
from dsp_blocks._parameters import Parameters
from dsp_blocks._receiver import Measurements, SecondTry, SlotForm

_MOST_BITS = 1 << 26  # coded, in one slot, over all users


def slot_form(scenario: Parameters) -> SlotForm:
    """What a fit is told of a scenario's downlink."""
    gaps = scenario.pilot_rows if scenario.frame.lengths[Slot.DOWNLINK_PILOTS] else ()
    return SlotForm(scenario.modulation, scenario.row_length, scenario.ofdm, gaps)


def uplink_pilots(scenario: Parameters) -> Array:
    """What each user sends, ``(pilot_symbols, users)``. Users may share a pilot."""
    pilot = scenario.network.pilot
    return orthogonal_pilots(scenario.pilot_symbols, pilot.max() + 1).take(pilot, axis=1)


def downlink_ports(scenario: Parameters) -> Array:
    """Which of the ``pilot_ports`` each user's downlink pilot is on. So many as the uplink has are shared alike."""
    if (ports := scenario.pilot_ports) == scenario.users:
        return np.arange(ports)
    network = scenario.network
    return network.pilot if network.pilot.max() + 1 == ports else quietest_pilots(network.beta_db, ports)


def downlink_pilots(scenario: Parameters) -> Array:
    """What is beamed to each user on bare symbols, ``(pilot_ports, users)``."""
    return orthogonal_pilots(scenario.pilot_ports, scenario.pilot_ports).take(downlink_ports(scenario), axis=1)


def layout_of(scenario: Parameters) -> Layout:
    """Where the frame's OFDM symbols lie."""
    grid = scenario.subbands, scenario.subband_width, scenario.prefix
    levels = scenario.backoff_db, scenario.downlink_power / scenario.antennas, scenario.uplink_power
    return Layout(*grid, scenario.frame, scenario.beacon_every, *levels)


def beams_in_turn(scenario: Parameters, count: int) -> Array:
    """Which of ``count`` sets of beams serves each of the ``downlink_symbols``. They change between OFDM symbols."""
    rows = np.arange(scenario.downlink_symbols) // scenario.subband_width
    return rows * count // (rows[-1] + 1)


def horizons_of(scenario: Parameters) -> Array:
    """The time in frames from the uplink pilots to each part of the downlink that may get beams of its own.

    If there is uplink data, a zero for its combiner comes first.
    """
    layout = layout_of(scenario)
    renewals = min(scenario.algorithms.channel_estimator.renewals, layout.rows[Slot.DOWNLINK_DATA])
    parts = beams_in_turn(scenario, renewals)
    rows = np.bincount(parts, np.arange(len(parts)) // layout.width) / np.bincount(parts)
    start = np.mean([layout.downlink(frame) for frame in range(layout.beacon_every)]) - layout.pilots
    samples = start + (rows - (layout.rows[Slot.UPLINK_PILOTS] - 1) / 2) * layout.symbol
    return np.r_[[0.0] * scenario.uplink, samples / layout.mean_period]


def _pattern_of(scenario: Parameters) -> PilotPattern:
    return PilotPattern.of(scenario.dmrs, scenario.pilot_ports, scenario.subbands * scenario.subband_width)


def comb_of(scenario: Parameters) -> PilotComb:
    """The downlink pilots on OFDM."""
    return PilotComb(layout_of(scenario), scenario.pilot_rows, _pattern_of(scenario), downlink_ports(scenario))


def data_mask(scenario: Parameters, slot: Slot = Slot.DOWNLINK_DATA) -> Array:
    """Which elements of a data slot carry data, bool ``(steps, subbands)``.

    All do, unless pilots share OFDM symbols with data. The pilots' elements are then holes in the slot, at which the
    symbols sent, the samples received and the equalised symbols are all zeros.
    """
    mask, width = np.ones((scenario.frame.lengths[slot], scenario.subbands), bool), scenario.subband_width
    if slot == Slot.DOWNLINK_DATA and not scenario.frame.lengths[Slot.DOWNLINK_PILOTS]:
        for row in scenario.pilot_rows:
            mask[row * width :][:width] = ~_pattern_of(scenario).taken.reshape(-1, width).T
    return mask


def holes_of(scenario: Parameters, slot: Slot = Slot.DOWNLINK_DATA) -> Array | None:
    """The opposite of ``data_mask``, or None if the slot has no holes."""
    return None if not scenario.pilot_rows or (mask := data_mask(scenario, slot)).all() else ~mask


def data_places(scenario: Parameters, slot: Slot = Slot.DOWNLINK_DATA) -> Array:
    """Where each of a packet's symbols lies in the flattened slot."""
    elements = np.flatnonzero(data_mask(scenario, slot)).astype(np.uint32)
    return elements[spread_places(len(elements))]


def slot_code_of(scenario: Parameters, slot: Slot = Slot.DOWNLINK_DATA, users: range | None = None) -> SlotCode:
    """The code of some ``users`` (all) in a data slot."""
    if not scenario.code_rate:
        raise InputError("code_rate: the scenario is uncoded; give a rate such as 1/2")
    shape = scenario.frame.lengths[slot], scenario.subbands
    if (bits := math.prod(shape) * scenario.bits_per_symbol * scenario.users) > _MOST_BITS:
        raise InputError(
            f"subbands: a slot would hold {bits} coded bits, and the limit is {_MOST_BITS}; "
            "lower subbands, users or the slot's length"
        )
    users, places = users or range(scenario.users), data_places(scenario, slot)
    return SlotCode(*shape, users, scenario.modulation, scenario.code_rate, scenario.decoder_iterations, places)


def second_try_of(scenario: Parameters, measure: Callable[[Array, int], Measurements] | None = None) -> SecondTry:
    """The second try at a downlink packet, with any ``measure`` of the pilots."""
    symbols = scenario.frame.lengths[Slot.DOWNLINK_DATA] * scenario.subbands
    decoding = scenario.decoder_iterations, scenario.llr_scale
    return SecondTry(slot_form(scenario), data_places(scenario), symbols, *decoding, measure)


def tones_shape(scenario: Parameters) -> tuple[int, int]:
    """That of a user's downlink pilots in a frame: OFDM symbols and subcarriers, or one row of subbands."""
    return max(len(scenario.pilot_rows), 1), scenario.subbands * scenario.row_length


def symbols_spent(scenario: Parameters, slot: Slot) -> float:
    """The symbols of a frame that a data slot's goodput is counted over, its pilots included."""
    if scenario.ofdm:
        return layout_of(scenario).spent(slot)
    return (scenario.frame.lengths[slot] + scenario.frame.lengths[slot - 1]) * scenario.subbands
