from ._adapters.link import (
    combining_vectors as combining_vectors,
    draw_channel as draw_channel,
    estimate_channel as estimate_channel,
    precoding_vectors as precoding_vectors,
)
from ._adapters.rates import (
    capacity_bound as capacity_bound,
    draw_estimates as draw_estimates,
    hardened_sum_capacity as hardened_sum_capacity,
    net_throughput as net_throughput,
    use_and_forget_bound as use_and_forget_bound,
)
from ._algorithms.channels.model import ChannelModel as ChannelModel
from ._algorithms.estimation import ChannelEstimation as ChannelEstimation
from ._algorithms.estimators.blind import UnaidedEm as UnaidedEm
from ._algorithms.estimators.estimator import Estimator as Estimator, Observation as Observation
from ._algorithms.gains import (
    draw_gains as draw_gains,
    mean_interference as mean_interference,
    power_shares as power_shares,
    slow_constants as slow_constants,
)
from ._algorithms.precoding import PrecodingRule as PrecodingRule
from ._algorithms.prediction import ChannelPredictor as ChannelPredictor
from ._blocks.base_station import Beamformer as Beamformer, ChannelEstimator as ChannelEstimator, Precoder as Precoder
from ._blocks.ofdm import (
    DelayAligner as DelayAligner,
    OfdmDemodulator as OfdmDemodulator,
    OfdmModulator as OfdmModulator,
    PhaseRemover as PhaseRemover,
)
from ._blocks.payload import (
    BitSource as BitSource,
    Demapper as Demapper,
    GaussianSource as GaussianSource,
    Mapper as Mapper,
    PacketDecoder as PacketDecoder,
    PacketProbe as PacketProbe,
    PacketSource as PacketSource,
    SoftDemapper as SoftDemapper,
    TrackingDecoder as TrackingDecoder,
)
from ._blocks.pilots import (
    CombInserter as CombInserter,
    CombRemover as CombRemover,
    PilotGate as PilotGate,
    PilotInserter as PilotInserter,
    PilotSource as PilotSource,
)
from ._blocks.ranging import ArraySynchroniser as ArraySynchroniser, BeaconSender as BeaconSender
from ._blocks.receiver import Receiver as Receiver
from ._blocks.uplink import (
    Combiner as Combiner,
    UplinkPhaseTracker as UplinkPhaseTracker,
    UplinkTransmitter as UplinkTransmitter,
)
from ._channels.response import channel_response as channel_response
from ._coding.ldpc import LdpcCode as LdpcCode
from ._coding.slot_code import gold_sequence as gold_sequence
from ._coding.transport import TransportCode as TransportCode
from ._core.block import (
    Block as Block,
    Chunk as Chunk,
    Input as Input,
    Join as Join,
    Output as Output,
    Source as Source,
    Span as Span,
    Split as Split,
)
from ._core.errors import InputError as InputError, RunError as RunError
from ._core.frame import Frame as Frame, Slot as Slot
from ._gains.constants import GainDraws as GainDraws, SlowConstants as SlowConstants
from ._mimo.estimation import lmmse_estimate as lmmse_estimate
from ._mimo.precoding import (
    mmse_vectors as mmse_vectors,
    mr_vectors as mr_vectors,
    precode as precode,
    zf_vectors as zf_vectors,
)
from ._mimo.prediction.channel import predict_channel as predict_channel
from ._mimo.training import orthogonal_pilots as orthogonal_pilots
from ._modulation.qam import (
    constellation as constellation,
    demap_symbols as demap_symbols,
    map_symbols as map_symbols,
    soft_demap as soft_demap,
)
from ._ofdm.grid import ofdm_demodulate as ofdm_demodulate, ofdm_modulate as ofdm_modulate
from ._probes.scoring import Capture as Capture, ErrorProbe as ErrorProbe, GainProbe as GainProbe, TrueGain as TrueGain
from ._receiver.blind import blind_estimate as blind_estimate
from ._receiver.em import fit_constellation as fit_constellation
from ._receiver.tracking.grid import track as track, track_phase as track_phase
from ._scenario.cell import Cell as Cell
from ._scenario.scenario import Scenario as Scenario
from ._theory.capacity import sum_capacity as sum_capacity
from ._theory.hardening import hardening_measure as hardening_measure, sample_hardening as sample_hardening
from ._transfer.receiver import FileReceiver as FileReceiver
from ._transfer.sender import FileSender as FileSender
