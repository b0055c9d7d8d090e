"""From a name to its class. The classes load numba, so ``--help`` and the refusals that need none come before them."""

from typing import Any

from dsp_blocks._core import Own
from dsp_blocks._parameters import Parameters, measured_channels


def class_of(name: str) -> Any:
    """The class of an algorithm that is built in, or one's own."""
    from dsp_blocks._algorithms import BUILT_IN

    return name.kind if isinstance(name, Own) else BUILT_IN[name]


def channel_class(scenario: Parameters) -> Any:
    """Likewise for the channel, which may be a file."""
    from dsp_blocks._algorithms import Measured, Playback

    if scenario.channel_file:
        return Playback if measured_channels(scenario).trace else Measured
    return class_of(scenario.channel)


def estimator_class(scenario: Parameters, name: str) -> Any:
    """Likewise for a gain estimator, whose place another may take on OFDM."""
    kind = class_of(name)
    return (scenario.ofdm and kind.behind_radio) or kind
