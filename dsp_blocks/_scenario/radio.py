"""The parameters of the waveform, and of the emulated radios' faults."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

from dsp_blocks._core import InputError
from dsp_blocks._scenario.algorithms import ESTIMATORS
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, parameter

TYPICAL = {
    "multipath": 0.5,
    "chain_spread_db": 3.0,
    "carrier_offset": 0.2,
    "timing_offset": 1.0,
    "phase_noise": 2.0,
    "receive_gain_db": 6.0,
    "converter_bits": 12,
}
HARSH = TYPICAL | {
    "carrier_offset": 0.0,  # clock_ppm takes its place
    "clock_ppm": 2.0,
    "dc_offset": 0.003,
    "iq_imbalance": 0.02,
    "compression_db": 3.0,
    "loop_delay": 160,
    "chain_drift": 1.0,
}
FEWEST_SUBCARRIERS, MOST_SUBCARRIERS = 32, 6144
MOST_ANTENNAS, MOST_KEYHOLES = 256, 64


@dataclass(frozen=True, kw_only=True)
class RadioParameters(ParameterGroup):
    """Waveform and radio."""

    waveform: str = parameter(
        AUTO,
        str,
        "What goes on the air (symbols, or ofdm with any impairment, 3GPP channel or trace). ofdm is always coded.",
        choices=("symbols", "ofdm"),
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

    @property
    def carrier_reach(self: Any) -> float:
        """How many subcarriers a user's carrier may be off."""
        crystal = 1e-6 * self.clock_ppm * self.frequency / self.sample_rate
        return float(self.carrier_offset + crystal * fft_size(self.subbands * self.subband_width))

    @property
    def sampled(self) -> bool:
        """Whether the link's symbols become the samples of a radio, real or emulated."""
        return self.waveform != "symbols"

    @property
    def row_length(self) -> int:
        """How many symbols of a subband arrive at once."""
        return self.subband_width if self.sampled else 1

    @property
    def impaired(self) -> bool:
        """Whether the radios have any fault. Multipath is the channel's."""
        return any(getattr(self, name) for name in HARSH if name != "multipath")

    @cached_property
    def pilot_rows(self: Any) -> tuple[int, ...]:
        """The downlink's OFDM symbols that do carry pilots: none unless an estimator needs them."""
        if not (self.sampled and any(ESTIMATORS.find(name).needs_pilots for name in self.estimator)):
            return ()
        rows = self.downlink_symbols // self.subband_width
        positions = sorted(set(self.pilot_positions or ((2, rows - 3) if rows >= 8 else (min(2, rows // 2),))))
        if positions[-1] >= rows:
            raise InputError(
                f"pilot_positions: {positions[-1]} is past the downlink's {rows} whole OFDM symbols, which count from "
                "0; give an earlier one, or raise downlink_symbols"
            )
        if self.users > self.subbands * self.subband_width:
            raise InputError(
                "users: each needs a subcarrier for its pilots; raise subbands, or drop the estimator pilot"
            )
        return tuple(positions)

    def _settle(self: Any) -> None:
        wideband = self._channel_class.wideband
        if self.channel_file or wideband:
            self._default("multipath", 0.0)
        physical = (wideband or self.speed_kmh) and self.sample_rate is AUTO
        self._default("subcarrier_spacing", 30e3 if physical else 0.0)
        self._default("sample_rate", 1e6)
        if self.subcarrier_spacing:
            size = fft_size(self.subbands * self.subband_width)
            object.__setattr__(self, "sample_rate", self.subcarrier_spacing * size)
        chosen = {"none": {}, "typical": TYPICAL, "harsh": HARSH}[self.impairments]
        for name, harsh in HARSH.items():
            self._default(name, chosen.get(name, 0 * harsh))
        impaired = [name for name in ("impairments", *HARSH) if getattr(self, name) not in (0, "none")]
        self._default("waveform", "ofdm" if impaired or (wideband and self.modulation != "gaussian") else "symbols")
        self._default("prefix", max(16, fft_size(self.subbands * self.subband_width) // 8))
        if self.calibration.lower() in ("auto", "off"):
            object.__setattr__(self, "calibration", self.calibration.lower())
        if self.sampled and self.networked:
            raise InputError("waveform: ofdm and its radios are for one cell; a deployment runs on bare symbols alone")
        if self.sampled:
            self._default("estimator", ("mean", "blind", "em"))
            object.__setattr__(self, "code_rate", self.code_rate or 0.5)  # the code settles the quarter-turn
            self._default("decide", "slot")
            self._check_link()
            self._check_sizes()
        elif impaired or self.calibration != "auto":
            raise InputError(f"{[*impaired, 'calibration'][0]}: bare symbols pass no radio; choose the waveform ofdm")

    def _check_link(self: Any) -> None:
        refusals = {
            "modulation: ofdm tracks the phase on a constellation; choose a QAM": self.modulation == "gaussian",
            "multipath: measured channels are used as they are; drop it": self.multipath and self.channel_file,
            "converter_bits: one bit has no level for silence; give 2 or more, or 0": self.converter_bits == 1,
            "calibration: the name is empty; give auto, off or a file": not self.calibration,
        }
        for message, refused in refusals.items():
            if refused:
                raise InputError(message)
        self._check_own_pilots("ofdm")

    def _check_sizes(self: Any) -> None:
        subcarriers = self.subbands * self.subband_width
        if not FEWEST_SUBCARRIERS <= subcarriers <= MOST_SUBCARRIERS:
            raise InputError(
                f"subbands: {self.subbands} of subband_width {self.subband_width} make {subcarriers} subcarriers; "
                f"ofdm takes {FEWEST_SUBCARRIERS} to {MOST_SUBCARRIERS}"
            )
        size = fft_size(subcarriers)
        limits = {
            "antennas": MOST_ANTENNAS,
            "keyholes": MOST_KEYHOLES,
            "prefix": size // 2,
            "timing_offset": size / self.prefix / 2,
            "carrier_offset": size / 8,
            "clock_ppm": 1e6 * max(1 / 8 - self.carrier_offset / size, 0) * self.sample_rate / (self.frequency or 1),
        }
        for name, most in limits.items():
            if getattr(self, name) > most:
                raise InputError(
                    f"{name}: {getattr(self, name):g} is too much for ofdm with an FFT of {size}; give at most {most:g}"
                )


def fft_size(subcarriers: int) -> int:
    """The least ``2ⁿ`` or ``3 · 2ⁿ`` of which the subcarriers fill at most three quarters."""
    return min(size for n in range(24) for size in (2 << n, 3 << n) if 3 * size >= 4 * subcarriers)
