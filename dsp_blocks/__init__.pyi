from ._channels.fading import draw_channel as draw_channel
from ._channels.model import ChannelModel as ChannelModel
from ._coding.ldpc import LdpcCode as LdpcCode
from ._coding.packets import PacketDecoder as PacketDecoder, PacketProbe as PacketProbe, PacketSource as PacketSource
from ._coding.scrambler import gold_sequence as gold_sequence
from ._coding.transport import TransportCode as TransportCode
from ._core.block import (
    Block as Block,
    Chunk as Chunk,
    Input as Input,
    Output as Output,
    Source as Source,
    Span as Span,
)
from ._core.errors import InputError as InputError, RunError as RunError
from ._core.frame import Frame as Frame, Slot as Slot
from ._core.routing import Join as Join, Split as Split
from ._gains.constants import (
    SlowConstants as SlowConstants,
    mean_interference as mean_interference,
    slow_constants as slow_constants,
)
from ._gains.draws import GainDraws as GainDraws, draw_gains as draw_gains
from ._mimo.beamforming import (
    Beamformer as Beamformer,
    power_shares as power_shares,
    precoding_vectors as precoding_vectors,
)
from ._mimo.channel_estimator import ChannelEstimator as ChannelEstimator, estimate_channel as estimate_channel
from ._mimo.estimation import ChannelEstimation as ChannelEstimation
from ._mimo.pilot_gate import PilotGate as PilotGate
from ._mimo.pilots import (
    PilotInserter as PilotInserter,
    PilotSource as PilotSource,
    orthogonal_pilots as orthogonal_pilots,
)
from ._mimo.precoding import Precoder as Precoder, precode as precode
from ._mimo.rule import PrecodingRule as PrecodingRule
from ._mimo.uplink import (
    Combiner as Combiner,
    UplinkTransmitter as UplinkTransmitter,
    combining_vectors as combining_vectors,
)
from ._modulation.qam import (
    Demapper as Demapper,
    Mapper as Mapper,
    constellation as constellation,
    demap_symbols as demap_symbols,
    map_symbols as map_symbols,
)
from ._modulation.soft_demapper import SoftDemapper as SoftDemapper, soft_demap as soft_demap
from ._modulation.sources import BitSource as BitSource, GaussianSource as GaussianSource
from ._ofdm.beacon import BeaconSender as BeaconSender
from ._ofdm.comb import CombInserter as CombInserter, CombRemover as CombRemover
from ._ofdm.modulation import OfdmDemodulator as OfdmDemodulator, OfdmModulator as OfdmModulator
from ._ofdm.phase import track_phase as track_phase
from ._ofdm.ranging import ArraySynchroniser as ArraySynchroniser
from ._ofdm.rotation import DelayAligner as DelayAligner
from ._probes.scoring import Capture as Capture, ErrorProbe as ErrorProbe, GainProbe as GainProbe, TrueGain as TrueGain
from ._receiver.estimator import Estimator as Estimator, Observation as Observation
from ._receiver.phase_remover import PhaseRemover as PhaseRemover
from ._receiver.receiver import Receiver as Receiver
from ._receiver.tracking.second_try import TrackingDecoder as TrackingDecoder
from ._receiver.tracking.uplink import UplinkPhaseTracker as UplinkPhaseTracker
from ._receiver.unaided import UnaidedEm as UnaidedEm, fit_constellation as fit_constellation
from ._scenario.scenario import Scenario as Scenario
from ._theory.bounds import (
    capacity_bound as capacity_bound,
    net_throughput as net_throughput,
    use_and_forget_bound as use_and_forget_bound,
)
from ._theory.capacity import hardened_sum_capacity as hardened_sum_capacity, sum_capacity as sum_capacity
from ._theory.cell import Cell as Cell
from ._theory.estimates import draw_estimates as draw_estimates
from ._theory.hardening import hardening_measure as hardening_measure, sample_hardening as sample_hardening
from ._transfer.receiver import FileReceiver as FileReceiver
from ._transfer.sender import FileSender as FileSender
