"""The mathematics of the OFDM waveform."""

from dsp_blocks._ofdm.beacon import Beacon, BeaconBeam, Message
from dsp_blocks._ofdm.factors import ArrayFactors, asymmetry, beyond_one_path, chain_ratios, ratio_errors, turn_per_step
from dsp_blocks._ofdm.grid import phasors
from dsp_blocks._ofdm.layout import Layout, PilotComb, PilotPattern
from dsp_blocks._ofdm.noise import Average, NoiseFloor
from dsp_blocks._ofdm.timing import (
    JOINING_FRAMES,
    MOST_UNANSWERED,
    FrameTimes,
    Ranging,
    align_delays,
    correlation_power,
)
