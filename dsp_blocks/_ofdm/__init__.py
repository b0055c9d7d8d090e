"""The mathematics of the OFDM waveform."""

from dsp_blocks._ofdm.beacon import Beacon, BeaconSender, Message
from dsp_blocks._ofdm.comb import CombInserter, CombRemover, PilotComb
from dsp_blocks._ofdm.layout import Layout, phasors
from dsp_blocks._ofdm.modulation import OfdmDealer, OfdmDemodulator, OfdmModulator
from dsp_blocks._ofdm.noise import Average, NoiseFloor
from dsp_blocks._ofdm.phase import track_phase
from dsp_blocks._ofdm.ranging import JOINING_FRAMES, MOST_UNANSWERED, ArraySynchroniser
from dsp_blocks._ofdm.reciprocity import asymmetry, beyond_one_path, chain_ratios, ratio_errors, turn_per_step
from dsp_blocks._ofdm.rotation import DelayAligner, Derotator
from dsp_blocks._ofdm.timing import FrameTimes, correlation_power
