"""The registry of built-in algorithms, a line each, and the bundle that a scenario resolves its names to."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._scenario.seams import Seam

CHANNELS = Seam(
    "ChannelModel",
    {
        "rayleigh": "_channels.rayleigh:Rayleigh",
        "keyhole": "_channels.keyhole:Keyhole",
        "rician": "_channels.rician:Rician",
        **{f"cdl-{letter}": f"_channels.cdl:Cdl{letter.upper()}" for letter in "abcde"},
        **{f"tdl-{letter}": f"_channels.tdl:Tdl{letter.upper()}" for letter in "abcde"},
    },
    otherwise="_channels.measured:Measured",
)
TRACES = Seam("ChannelModel", {}, otherwise="_channels.playback:Playback")
NETWORK_CHANNELS = Seam("ChannelModel", {"rayleigh": "_channels.deployed:Deployed"})
CHANNEL_ESTIMATORS = Seam(
    "ChannelEstimation",
    {
        "lmmse": "_mimo.lmmse:Lmmse",
        "correlated-lmmse": "_mimo.correlated_lmmse:CorrelatedLmmse",
        "ls": "_mimo.lmmse:Ls",
    },
)
PRECODERS = Seam(
    "PrecodingRule",
    {
        "mr": "_mimo.mr:Mr",
        "zf": "_mimo.zf:Zf",
        "mr-long-term": "_mimo.mr:MrLongTerm",
        "rzf": "_mimo.zf:Rzf",
        "mmse": "_mimo.mmse:Mmse",
        "lp-mmse": "_mimo.lp_mmse:LpMmse",
    },
)
ESTIMATORS = Seam(
    "Estimator",
    {
        "mean": "_receiver.baselines:Mean",
        "pilot": "_receiver.baselines:Pilot",
        "blind": "_receiver.blind:Blind",
        "genie": "_receiver.baselines:Genie",
        "bayes": "_receiver.bayes:Bayes",
        "em": "_receiver.em:Em",
        "track": "_receiver.tracking.track:Track",
    },
)


@dataclass(frozen=True)
class Algorithms:
    """A scenario's classes. The gain ``estimators`` are by name, in the order listed."""

    channel: Any
    channel_estimator: Any
    precoder: Any
    estimators: dict[str, Any]

    @property
    def classes(self) -> tuple[Any, ...]:
        return self.channel, self.channel_estimator, self.precoder, *self.estimators.values()

    @property
    def own(self) -> tuple[Any, ...]:
        """Those that are not built in."""
        return tuple(kind for kind in self.classes if not kind.__module__.startswith("dsp_blocks."))
