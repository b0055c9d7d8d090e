"""The blocks of the link: ports, the state between chunks, and a call of the mathematics."""

from dsp_blocks._blocks.base_station import Beamformer, ChannelEstimator, Precoder
from dsp_blocks._blocks.comb import CombInserter, CombRemover
from dsp_blocks._blocks.ofdm import OfdmDealer, OfdmDemodulator, OfdmModulator
from dsp_blocks._blocks.packets import PacketDecoder, PacketProbe, PacketSource, TrackingDecoder
from dsp_blocks._blocks.phase import DelayAligner, Derotator, PhaseRemover
from dsp_blocks._blocks.pilots import PilotGate, PilotInserter, PilotSource
from dsp_blocks._blocks.ranging import ArraySynchroniser, BeaconSender
from dsp_blocks._blocks.receiver import Receiver
from dsp_blocks._blocks.symbols import BitSource, Demapper, GaussianSource, Mapper, SoftDemapper
from dsp_blocks._blocks.uplink import Combiner, UplinkPhaseTracker, UplinkTransmitter
