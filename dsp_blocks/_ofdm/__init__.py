"""The mathematics of the OFDM waveform."""

from dsp_blocks._ofdm.beacon import Beacon, Message
from dsp_blocks._ofdm.comb import PilotComb
from dsp_blocks._ofdm.grid import phasors
from dsp_blocks._ofdm.layout import Layout
from dsp_blocks._ofdm.noise import Average, NoiseFloor, mean_powers, middle
from dsp_blocks._ofdm.phase import track_phase
from dsp_blocks._ofdm.reciprocity import asymmetry, beyond_one_path, chain_ratios, ratio_errors, turn_per_step
from dsp_blocks._ofdm.timing import Correlator, DelayMeter, FrameTimes, align_delays, correlation_power
