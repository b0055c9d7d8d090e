from .beamforming import Beamformer as Beamformer, precoding_vectors as precoding_vectors
from .estimation import (
    ChannelEstimator as ChannelEstimator,
    estimate_channel as estimate_channel,
    estimate_variance as estimate_variance,
)
from .pilots import PilotInserter as PilotInserter, PilotSource as PilotSource, orthogonal_pilots as orthogonal_pilots
from .power_control import power_shares as power_shares
from .precoding import Precoder as Precoder, precode as precode
from .uplink import Combiner as Combiner, UplinkTransmitter as UplinkTransmitter, combining_vectors as combining_vectors
