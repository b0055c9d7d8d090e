from .bartlett import Bartlett as Bartlett, from_lanes as from_lanes, to_lanes as to_lanes
from .beamforming import (
    Beamformer as Beamformer,
    power_shares as power_shares,
    precoding_rule as precoding_rule,
    precoding_vectors as precoding_vectors,
    site_rules as site_rules,
    site_shares as site_shares,
)
from .channel_estimator import ChannelEstimator as ChannelEstimator, estimate_channel as estimate_channel
from .estimation import ChannelEstimation as ChannelEstimation, channel_estimation as channel_estimation
from .moments import GainMoments as GainMoments, IsotropicFading as IsotropicFading
from .pilot_gate import PilotGate as PilotGate
from .pilots import PilotInserter as PilotInserter, PilotSource as PilotSource, orthogonal_pilots as orthogonal_pilots
from .precoding import Precoder as Precoder, precode as precode
from .rule import PrecodingRule as PrecodingRule
from .uplink import Combiner as Combiner, UplinkTransmitter as UplinkTransmitter, combining_vectors as combining_vectors
