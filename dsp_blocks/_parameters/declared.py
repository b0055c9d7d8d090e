"""The declaration of every parameter. Flags, files, sweeps and the docs all read it."""

import dataclasses
from dataclasses import dataclass

from dsp_blocks._core import AUTO, BITS_PER_SYMBOL, DMRS_GROUPS, HIGHEST_RATE, Parameter, Seam, parameter

ONE_CELL = "one-cell"

CHANNELS = Seam(
    "ChannelModel",
    ("rayleigh", "keyhole", "rician", *(f"{family}-{letter}" for family in ("cdl", "tdl") for letter in "abcde")),
)
CHANNEL_ESTIMATORS = Seam("ChannelEstimation", ("lmmse", "correlated-lmmse", "ls", "predict"), "estimate")
PRECODERS = Seam("PrecodingRule", ("mr", "zf", "mr-long-term", "rzf", "mmse", "lp-mmse"), "vectors")
ESTIMATORS = Seam("Estimator", ("mean", "pilot", "blind", "genie", "bayes", "em", "track", "pilot-track"), "estimate")


@dataclass(frozen=True, kw_only=True)
class Declared:
    """A ``heading`` begins a group of parameters."""

    antennas: int = parameter(
        AUTO, int, "Base-station antennas, M (100, or the channel file's).", low=1, high=4096, heading="Link"
    )
    users: int = parameter(AUTO, int, "Single-antenna users, K (10, or the channel file's).", low=1, high=256)
    coherence_symbols: int = parameter(200, int, "Symbols in a frame, τc.", low=2, high=20_000)
    downlink_symbols: int = parameter(
        AUTO, int, "Downlink symbols, any pilots included, τd (τc/2).", low=1, high=20_000
    )
    pilot_symbols: int = parameter(AUTO, int, "Uplink pilot symbols, τu,p (K); fewer are shared.", low=1, high=4096)
    downlink_pilots: int = parameter(
        0,
        int,
        "Orthogonal downlink pilots for the estimator pilot; 0 is K, or in a network as many as pilot_symbols.",
        low=0,
        high=256,
    )
    guard_symbols: int = parameter(0, int, "Silent symbols between uplink and downlink.", low=0, high=20_000)
    beta_db: tuple[float, ...] = parameter(
        AUTO, float, "Large-scale fading β in dB, for each user or one for all (0).", low=-100, high=100, many=True
    )
    snr_down: float = parameter(AUTO, float, "Total downlink power over the noise, ρd, in dB (15).", low=-60, high=100)
    snr_up: float = parameter(AUTO, float, "Each user's uplink power over the noise, ρu, in dB (5).", low=-60, high=100)
    channel_estimator: str = parameter(
        AUTO,
        str,
        "The channel estimate (lmmse, or correlated-lmmse in a network); predict follows moving users.",
        seam=CHANNEL_ESTIMATORS,
    )
    channel_statistics: str = parameter(
        "auto",
        str,
        "Whether the base station is told β and correlations, or learns β; auto learns it on ofdm, where it can.",
        choices=("auto", "told", "learned"),
    )
    precoder: str = parameter(AUTO, str, "Precoder (zf, or lp-mmse in a network).", seam=PRECODERS)
    power_control: str = parameter("equal", str, "How users share the downlink power.", choices=("equal", "max-min"))
    modulation: str = parameter("16qam", str, "Data symbols.", choices=tuple(BITS_PER_SYMBOL))
    seed: int = parameter(0, int, "Seed of every random draw.", low=0, high=2**53)

    estimator: tuple[str, ...] = parameter(
        AUTO,
        str,
        "The users' gain estimators (mean, blind, genie, bayes and em, where they apply).",
        seam=ESTIMATORS,
        many=True,
        heading="Receivers",
    )
    decide: str = parameter(
        AUTO,
        str,
        "Equalise each symbol as it arrives, or after the whole slot (running; slot on ofdm).",
        choices=("running", "slot"),
    )

    channel: str = parameter(
        AUTO,
        str,
        "Small-scale fading: a model, or a file or folder of channels (keyhole).",
        file=True,
        seam=CHANNELS,
        heading="Channel",
    )
    keyholes: int = parameter(AUTO, int, "Keyholes of each user (1, or as many as their gains).", low=1, high=1024)
    keyhole_gains: tuple[float, ...] = parameter(
        AUTO, float, "Amplitude |c| of each keyhole, scaled to unit total power (equal).", low=0, high=1e6, many=True
    )
    k_factor_db: float = parameter(
        AUTO, float, "Direct over scattered power in dB; makes rician the default channel (10).", low=-60, high=60
    )
    correlation: float = parameter(0.0, float, "Correlation between neighbouring antennas.", low=0, high=1)
    user_angles: tuple[float, ...] = parameter(
        AUTO,
        float,
        "Each user's bearing in degrees, where the model has directions (spread evenly within ±60).",
        low=-90,
        high=90,
        many=True,
    )
    doppler: float = parameter(
        0.0, float, "Greatest Doppler shift times the symbol time; ages the channel within a frame.", low=0, high=0.5
    )
    speed_kmh: float = parameter(0.0, float, "The users' speed in km/h, in place of doppler.", low=0, high=2000)
    redraw_every: int = parameter(
        0, int, "Frames between independent realisations; 0 is never if users move, and else 1.", low=0, high=2**40
    )
    delay_spread_ns: float = parameter(100.0, float, "RMS delay spread of a CDL or TDL model.", low=0, high=1e7)
    array_rows: int = parameter(1, int, "Rows of a CDL model's array; 1 is a line.", low=1, high=4096)
    polarisation: str = parameter(
        "dual", str, "A CDL model's elements: ±45° pairs, or vertical.", choices=("dual", "single")
    )
    element: str = parameter("38.901", str, "The pattern of a CDL model's elements.", choices=("38.901", "isotropic"))
    channel_variable: str = parameter("", str, "The array to take from a channel file that holds several.")
    channel_axes: tuple[str, ...] = parameter(
        AUTO,
        str,
        "What each axis of the channel file counts (snapshots,antennas, then any users).",
        choices=("snapshots", "times", "subcarriers", "antennas", "users", "parts"),
        many=True,
    )
    channel_interval: float = parameter(
        0.0, float, "Seconds between the times of a channel file; 0 is an OFDM symbol.", low=0, high=1e6
    )
    channel_spacing: float = parameter(
        0.0, float, "Hz between the subcarriers of a channel file; 0 is the link's spacing.", low=0, high=1e10
    )

    deployment: str = parameter(
        ONE_CELL,
        str,
        "one-cell, cell-free, cellular, or a .npz, .mat or HDF5 file. In a network, antennas and snr_down are each "
        "site's, users are all of them, and defaults follow the set-up.",
        file=True,
        heading="Network",
    )
    sites: int = parameter(AUTO, int, "Sites (100 in cell-free, 16 in cellular, or the file's).", low=1, high=4096)
    area_side: float = parameter(1000.0, float, "Side of the network's square, in metres.", low=10, high=10_000)
    drop: int = parameter(AUTO, int, "Which placement of sites and users (one for each seed).", low=0, high=2**53)

    waveform: str = parameter(
        AUTO,
        str,
        "What goes on the air (symbols, or ofdm with any impairment, 3GPP channel or trace). ofdm is always coded.",
        choices=("symbols", "ofdm"),
        heading="Waveform and radio",
    )
    medium: str = parameter(
        "auto",
        str,
        "The channel applied to each symbol, or samples between emulated radios; auto is radios for ofdm in one cell.",
        choices=("auto", "grid", "radios"),
    )
    subband_width: int = parameter(4, int, "OFDM subcarriers in a subband.", low=1, high=64)
    pilot_positions: tuple[int, ...] = parameter(
        AUTO,
        int,
        "The downlink's OFDM symbols, from 0, that carry pilots for the estimator pilot (2 and 11 of 14).",
        low=0,
        high=20_000,
        many=True,
    )
    dmrs: str = parameter(
        "comb",
        str,
        "Those pilots' pattern: a comb that fills their symbols, or 5G NR's DM-RS, with data in its unused groups.",
        choices=("comb", *DMRS_GROUPS),
    )
    prefix: int = parameter(AUTO, int, "Cyclic prefix in samples (an eighth of the FFT, or 16).", low=12, high=4096)
    beacon_every: int = parameter(
        1, int, "Frames from one beacon to the next; users hold timing and carrier in between.", low=1, high=64
    )
    sample_rate: float = parameter(AUTO, float, "Samples a second of a radio (1e6).", low=1, high=1e10)
    subcarrier_spacing: float = parameter(
        AUTO,
        float,
        "In Hz; unless 0, it sets the sample rate (30000 with a speed, 3GPP channel or trace).",
        low=0,
        high=1e6,
    )
    frequency: float = parameter(2.45e9, float, "Carrier in Hz.", low=0, high=1e12)
    backoff_db: float = parameter(15.0, float, "Mean transmit power below full scale, in dB.", low=0, high=60)
    calibration: str = parameter("auto", str, "Reciprocity calibration: auto, off, or a saved file.", file=True)
    impairments: str = parameter(
        "none", str, "Faults of the emulated radios; the next thirteen follow it.", choices=("none", "typical", "harsh")
    )
    multipath: float = parameter(AUTO, float, "Length of the multipath, in prefixes (typical: 0.5).", low=0, high=2)
    chain_spread_db: float = parameter(
        AUTO, float, "Each transmit and receive chain has any phase, and a gain within ± this (3).", low=0, high=12
    )
    carrier_offset: float = parameter(
        AUTO, float, "A user's carrier is off by up to this many subcarriers (0.2).", low=0, high=32
    )
    timing_offset: float = parameter(
        AUTO, float, "A user's signal travels for up to this many prefixes (1).", low=0, high=100
    )
    phase_noise: float = parameter(
        AUTO, float, "RMS degrees that an oscillator wanders in an OFDM symbol (2).", low=0, high=90
    )
    receive_gain_db: float = parameter(AUTO, float, "A receiver's unknown gain is within ± this (6).", low=0, high=40)
    converter_bits: int = parameter(AUTO, int, "Bits of converters that clip; 0 is ideal (12).", low=0, high=24)
    clock_ppm: float = parameter(
        AUTO,
        float,
        "A user's crystal, so its carrier and sample clock, is off by up to this (harsh: 2).",
        low=0,
        high=100,
    )
    dc_offset: float = parameter(AUTO, float, "Each chain's offset, of full scale (harsh: 0.003).", low=0, high=0.5)
    iq_imbalance: float = parameter(
        AUTO, float, "Each chain's mirror image, relative in amplitude (harsh: 0.02).", low=0, high=0.5
    )
    compression_db: float = parameter(
        AUTO, float, "The gain that an amplifier has lost at full scale (harsh: 3).", low=0, high=30
    )
    loop_delay: int = parameter(
        AUTO, int, "A radio's samples from sending to receiving: half of this to all (harsh: 160).", low=0, high=256
    )
    chain_drift: float = parameter(
        AUTO, float, "Each chain's phase turns by up to this many degrees a second (harsh: 1).", low=0, high=360
    )

    subbands: int = parameter(
        AUTO, int, "Coherence blocks side by side in frequency (64).", low=1, high=65_536, heading="Stream"
    )
    frames: int = parameter(AUTO, int, "Frames to stream (200, or 20 in a network).", low=1, high=2**40)
    chunk: int = parameter(AUTO, int, "Most symbols in one message (25); 1 is symbol by symbol.", low=1, high=2**31)
    placement: str = parameter(
        AUTO, str, "Where blocks run (threads; a station: inline).", choices=("inline", "threads", "processes")
    )
    user_workers: str = parameter("bank", str, "One worker for all users, or one for each.", choices=("bank", "each"))
    base_station_workers: int = parameter(
        1, int, "Cores that share the base station's work; inline, they share all of it.", low=1, high=64
    )
    symbol_rate: float = parameter(
        0.0, float, "Pace the link at this many symbols a second on each subband; 0 runs flat out.", low=0, high=1e9
    )

    code_rate: float = parameter(
        0.0,
        float,
        "Rate of the 5G NR LDPC code, such as 1/2; 0 is uncoded.",
        low=0,
        high=HIGHEST_RATE,
        heading="Coding and uplink data",
    )
    decoder_iterations: int = parameter(20, int, "Most iterations of the LDPC decoder.", low=1, high=1000)
    llr_scale: float = parameter(
        1.0,
        float,
        "Factor on the downlink's log-likelihood ratios; at low rates the decoder does better above 1.",
        low=0.1,
        high=10,
    )
    uplink: bool = parameter(False, bool, "Carry data in the uplink slot.")
    combiner: str = parameter(AUTO, str, "Uplink combiner (as the precoder).", choices=("mr", "zf"))


PARAMETERS: dict[str, Parameter] = {field.name: field.metadata["parameter"] for field in dataclasses.fields(Declared)}
HEADINGS: dict[str, str] = {}  # of each parameter's group
for _name, _declared in PARAMETERS.items():
    HEADINGS[_name] = _declared.heading or next(reversed(HEADINGS.values()))


def under(*headings: str) -> list[str]:
    """The names of the parameters in some groups."""
    return [name for name, heading in HEADINGS.items() if heading in headings]
