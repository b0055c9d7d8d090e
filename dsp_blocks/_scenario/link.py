"""The parameters of the paper's link, of its receivers, and of how it is streamed."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._core import InputError
from dsp_blocks._scenario.algorithms import CHANNEL_ESTIMATORS, ESTIMATORS, PRECODERS
from dsp_blocks._scenario.parameters import AUTO, ParameterGroup, parameter

BITS_PER_SYMBOL = {"qpsk": 2, "16qam": 4, "64qam": 6, "256qam": 8, "gaussian": 0}
_USUAL_ESTIMATORS = ("mean", "blind", "genie", "bayes", "em")


@dataclass(frozen=True, kw_only=True)
class LinkParameters(ParameterGroup):
    """Link."""

    antennas: int = parameter(AUTO, int, "Base-station antennas, M (100, or the channel file's).", low=1, high=4096)
    users: int = parameter(AUTO, int, "Single-antenna users, K (10, or the channel file's).", low=1, high=256)
    coherence_symbols: int = parameter(200, int, "Symbols in a frame, τc.", low=2, high=20_000)
    downlink_symbols: int = parameter(
        AUTO, int, "Downlink symbols, any pilots included, τd (τc/2).", low=1, high=20_000
    )
    pilot_symbols: int = parameter(AUTO, int, "Uplink pilot symbols, τu,p (K); fewer are shared.", low=1, high=4096)
    guard_symbols: int = parameter(0, int, "Silent symbols between uplink and downlink.", low=0, high=20_000)
    beta_db: tuple[float, ...] = parameter(
        AUTO, float, "Large-scale fading β in dB, for each user or one for all (0).", low=-100, high=100, many=True
    )
    snr_down: float = parameter(AUTO, float, "Total downlink power over the noise, ρd, in dB (15).", low=-60, high=100)
    snr_up: float = parameter(AUTO, float, "Each user's uplink power over the noise, ρu, in dB (5).", low=-60, high=100)
    channel_estimator: str = parameter(
        AUTO, str, "The channel estimate (lmmse, or correlated-lmmse in a network).", seam=CHANNEL_ESTIMATORS
    )
    precoder: str = parameter(AUTO, str, "Precoder (zf, or lp-mmse in a network).", seam=PRECODERS)
    power_control: str = parameter("equal", str, "How users share the downlink power.", choices=("equal", "max-min"))
    modulation: str = parameter("16qam", str, "Data symbols.", choices=tuple(BITS_PER_SYMBOL))
    seed: int = parameter(0, int, "Seed of every random draw.", low=0, high=2**53)

    def _settle(self: Any) -> None:
        self._default("antennas", 100)
        self._default("downlink_symbols", self.coherence_symbols // 2)
        self._default("pilot_symbols", self.users)
        self._default("beta_db", (0.0,))
        if len(self.beta_db) == 1:
            object.__setattr__(self, "beta_db", self.beta_db * self.users)

        if len(self.beta_db) != self.users:
            raise InputError(f"beta_db: {len(self.beta_db)} values for {self.users} users; give one each, or just one")
        if self.power_control != "equal":
            self._check_own_pilots(f"{self.power_control} power control")
        needed = self.pilot_symbols + self.guard_symbols + self.downlink_symbols
        if needed > self.coherence_symbols:
            raise InputError(
                f"coherence_symbols: pilot_symbols ({self.pilot_symbols}), guard_symbols ({self.guard_symbols}) and "
                f"downlink_symbols ({self.downlink_symbols}) overrun the frame of {self.coherence_symbols}; "
                "shorten a slot or lengthen the frame"
            )

    def _check_own_pilots(self, what: str) -> None:
        if self.pilot_symbols < self.users:
            raise InputError(f"pilot_symbols: {what} needs a pilot for each user; give at least {self.users}")


@dataclass(frozen=True, kw_only=True)
class ReceiverParameters(ParameterGroup):
    """Receivers."""

    estimator: tuple[str, ...] = parameter(
        AUTO,
        str,
        "The users' gain estimators (mean, blind, genie, bayes and em, where they apply).",
        seam=ESTIMATORS,
        many=True,
    )
    decide: str = parameter(
        AUTO,
        str,
        "Equalise each symbol as it arrives, or after the whole slot (running; slot on ofdm).",
        choices=("running", "slot"),
    )

    def _settle(self: Any) -> None:
        self._default("decide", "running")
        fit = (name for name in _USUAL_ESTIMATORS if self.bits_per_symbol or not ESTIMATORS.find(name).needs_qam)
        self._default("estimator", tuple(fit))
        kinds: dict[str, type] = {}
        for name in self.estimator:  # results are kept by name
            if name == "unf" or kinds.setdefault(str(name), ESTIMATORS.find(name)) is not ESTIMATORS.find(name):
                raise InputError(f"estimator: the name {name} is taken; rename the class")
        object.__setattr__(self, "estimator", tuple(dict.fromkeys(self.estimator)))


@dataclass(frozen=True, kw_only=True)
class StreamParameters(ParameterGroup):
    """Stream."""

    subbands: int = parameter(AUTO, int, "Coherence blocks side by side in frequency (64).", low=1, high=65_536)
    frames: int = parameter(AUTO, int, "Frames to stream (200, or 20 in a network).", low=1, high=2**40)
    chunk: int = parameter(AUTO, int, "Most symbols in one message (25); 1 is symbol by symbol.", low=1, high=2**31)
    placement: str = parameter(
        AUTO, str, "Where blocks run (threads; a station: inline).", choices=("inline", "threads", "processes")
    )
    user_workers: str = parameter("bank", str, "One worker for all users, or one for each.", choices=("bank", "each"))
    base_station_workers: int = parameter(
        1, int, "Workers that share the base station's subbands, or a network's sites.", low=1, high=64
    )
    symbol_rate: float = parameter(
        0.0, float, "Pace the link at this many symbols a second on each subband; 0 runs flat out.", low=0, high=1e9
    )

    def _settle(self: Any) -> None:
        self._default("frames", 200)
        self._default("chunk", 25)
        self._default("placement", "threads")
        count, shared = (self.sites, "sites") if self.sites > 1 else (self.subbands, "subbands")
        if self.base_station_workers > count:
            raise InputError(
                f"base_station_workers: {self.base_station_workers} workers cannot share {count} {shared}; "
                f"give at most {count}"
            )
