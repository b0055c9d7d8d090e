"""The base station's array processing: pilots, channel estimation, precoding, combining and power control."""

from dsp_blocks._mimo.bartlett import Bartlett, from_lanes, to_lanes
from dsp_blocks._mimo.beamforming import Beamformer, power_shares, precoding_rule, site_rules, site_shares
from dsp_blocks._mimo.channel_estimator import ChannelEstimator
from dsp_blocks._mimo.estimation import channel_estimation
from dsp_blocks._mimo.moments import GainMoments, IsotropicFading
from dsp_blocks._mimo.pilot_gate import PilotGate
from dsp_blocks._mimo.pilots import PilotInserter, PilotSource, orthogonal_pilots
from dsp_blocks._mimo.precoding import Precoder
from dsp_blocks._mimo.rule import PrecodingRule
from dsp_blocks._mimo.uplink import Combiner, UplinkTransmitter
