"""The scenario that suits a radio."""

import math
from typing import Any

from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario

_LEAST_SPACING = 3900  # Hz between subcarriers, for phase noise and carrier offsets to stay small beside it
_CRYSTAL_PPM = 4  # between two radios that are each within 2
_LONGEST = 2**16  # symbols of a frame


def lines_for(channels: int, sample_rate: float, frequency: float = 0.0) -> dict[str, Any]:
    """The parameters that suit this array, or with one channel this user, but for the frame's length."""
    size = 2 ** min(max(int(math.log2(sample_rate / _LEAST_SPACING)), 6), 11)
    lines: dict[str, Any] = {"antennas": channels, "users": 2} if channels > 1 else {}
    if channels == 2:  # zero-forcing needs more antennas than users
        lines["precoder"] = "mmse"
    lines |= {"sample_rate": sample_rate, "frequency": frequency, "subbands": 3 * size // 16, "pilot_symbols": 8}
    if 0 < _CRYSTAL_PPM * 1e-6 * frequency < sample_rate / 8:
        lines["clock_ppm"] = _CRYSTAL_PPM
    return lines


def shortest_frame(lines: dict[str, Any], turnaround: float) -> tuple[int, float]:
    """The symbols and seconds of one that leaves the base station so many samples between pilots and downlink."""
    scenario = Scenario(waveform="ofdm", coherence_symbols=32, users=1).replace(**lines)
    while (symbols := scenario.coherence_symbols) < _LONGEST and layout_of(scenario).turnaround < turnaround:
        scenario = scenario.replace(coherence_symbols=symbols + max(8, symbols // 80 * 8))
    return symbols, layout_of(scenario).period / scenario.sample_rate
