"""The size limit of a streamed scenario, checked before anything is allocated."""

import contextlib
import os

from dsp_blocks._core import InputError, Slot
from dsp_blocks._scenario import Scenario

LIMIT_BYTES = 16 * 2**30


def stream_bytes(scenario: Scenario) -> int:
    """About how much memory the link's buffers take, over all workers."""
    antennas, users, symbols = scenario.total_antennas, scenario.users, scenario.downlink_symbols
    uplink = scenario.frame.lengths[Slot.UPLINK_DATA] if scenario.uplink else 0
    receiver = 4 + (0.7 * scenario.bits_per_symbol if scenario.code_rate else 0)  # soft bits, and the decoder's copy
    array_side = antennas * (scenario.pilot_symbols + uplink + symbols + 3 * users)
    user_side = users * (symbols * (3 + receiver * len(scenario.estimator)) + uplink * (3 + receiver))
    frames = {"inline": 1.5, "threads": 3.5, "processes": 6.5}[scenario.placement]
    buffers = scenario.subbands * (array_side + user_side) * frames * min(scenario.base_station_workers, 2)
    # The correlations are held as factors and filters, in several blocks.
    correlations = scenario.networked * antennas * users * scenario.antennas
    if scenario.predicts:  # its memory, and the estimates and weights for each part of the downlink
        buffers += (
            scenario.algorithms.channel_estimator._entries(scenario)
            + 11 * scenario.subbands * antennas * users * frames
        )
    return int(8 * (buffers + correlations * (12 if scenario.placement == "processes" else 5)))


def check_memory(scenario: Scenario) -> None:
    """Refuse a scenario whose buffers would pass 16 GiB, or half of this machine's memory."""
    limit = LIMIT_BYTES
    with contextlib.suppress(AttributeError, ValueError):  # Windows does not tell this way
        limit = min(limit, os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") // 2)
    if (needed := stream_bytes(scenario)) > limit:
        raise InputError(
            f"subbands: this scenario needs about {needed / 2**30:.1f} GiB of memory, over the limit of "
            f"{limit / 2**30:.1f} GiB; lower subbands, antennas, users or downlink_symbols"
        )
