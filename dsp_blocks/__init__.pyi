from ._channels import ChannelModel as ChannelModel, draw_channel as draw_channel
from ._coding import (
    LdpcCode as LdpcCode,
    PacketDecoder as PacketDecoder,
    PacketProbe as PacketProbe,
    PacketSource as PacketSource,
    TransportCode as TransportCode,
    gold_sequence as gold_sequence,
)
from ._core import (
    Block as Block,
    Chunk as Chunk,
    Frame as Frame,
    Input as Input,
    InputError as InputError,
    Join as Join,
    Output as Output,
    RunError as RunError,
    Slot as Slot,
    Source as Source,
    Span as Span,
    Split as Split,
)
from ._gains import (
    GainDraws as GainDraws,
    SlowConstants as SlowConstants,
    draw_gains as draw_gains,
    mean_interference as mean_interference,
    slow_constants as slow_constants,
)
from ._mimo import (
    Beamformer as Beamformer,
    ChannelEstimation as ChannelEstimation,
    ChannelEstimator as ChannelEstimator,
    Combiner as Combiner,
    PilotGate as PilotGate,
    PilotInserter as PilotInserter,
    PilotSource as PilotSource,
    Precoder as Precoder,
    PrecodingRule as PrecodingRule,
    UplinkTransmitter as UplinkTransmitter,
    combining_vectors as combining_vectors,
    estimate_channel as estimate_channel,
    orthogonal_pilots as orthogonal_pilots,
    power_shares as power_shares,
    precode as precode,
    precoding_vectors as precoding_vectors,
)
from ._modulation import (
    BitSource as BitSource,
    Demapper as Demapper,
    GaussianSource as GaussianSource,
    Mapper as Mapper,
    SoftDemapper as SoftDemapper,
    constellation as constellation,
    demap_symbols as demap_symbols,
    map_symbols as map_symbols,
    soft_demap as soft_demap,
)
from ._ofdm import (
    ArraySynchroniser as ArraySynchroniser,
    BeaconSender as BeaconSender,
    CombInserter as CombInserter,
    CombRemover as CombRemover,
    DelayAligner as DelayAligner,
    OfdmDemodulator as OfdmDemodulator,
    OfdmModulator as OfdmModulator,
    track_phase as track_phase,
)
from ._probes import Capture as Capture, ErrorProbe as ErrorProbe, GainProbe as GainProbe, TrueGain as TrueGain
from ._receiver import (
    Estimator as Estimator,
    Observation as Observation,
    PhaseRemover as PhaseRemover,
    Receiver as Receiver,
    TrackingDecoder as TrackingDecoder,
    UnaidedEm as UnaidedEm,
    UplinkPhaseTracker as UplinkPhaseTracker,
    fit_constellation as fit_constellation,
)
from ._scenario import Scenario as Scenario
from ._theory import (
    Cell as Cell,
    capacity_bound as capacity_bound,
    draw_estimates as draw_estimates,
    hardened_sum_capacity as hardened_sum_capacity,
    hardening_measure as hardening_measure,
    net_throughput as net_throughput,
    sample_hardening as sample_hardening,
    sum_capacity as sum_capacity,
    use_and_forget_bound as use_and_forget_bound,
)
from ._transfer import FileReceiver as FileReceiver, FileSender as FileSender
