"""The blocks of the link: ports, the state between chunks, and a call of the mathematics."""

from dsp_blocks._blocks.base_station import Beamformer, ChannelEstimator, Precoder
from dsp_blocks._blocks.ofdm import DelayAligner, Derotator, OfdmDealer, OfdmDemodulator, OfdmModulator, PhaseRemover
from dsp_blocks._blocks.payload import (
    BitSource,
    Demapper,
    GaussianSource,
    Mapper,
    PacketDecoder,
    PacketProbe,
    PacketSource,
    SoftDemapper,
    TrackingDecoder,
)
from dsp_blocks._blocks.pilots import CombInserter, CombRemover, PilotGate, PilotInserter, PilotSource
from dsp_blocks._blocks.ranging import ArraySynchroniser, BeaconSender
from dsp_blocks._blocks.receiver import Receiver
from dsp_blocks._blocks.uplink import Combiner, UplinkPhaseTracker, UplinkTransmitter
