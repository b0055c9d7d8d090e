"""The small values that the mathematics takes, made from a link's parameters."""

from dsp_blocks._parts.parts import (
    beams_in_turn,
    comb_of,
    data_mask,
    data_places,
    downlink_pilots,
    downlink_ports,
    holes_of,
    horizons_of,
    layout_of,
    second_try_of,
    slot_code_of,
    slot_form,
    symbols_spent,
    tones_shape,
    uplink_pilots,
)
