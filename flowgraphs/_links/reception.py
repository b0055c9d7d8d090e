"""What a flowgraph offers those who decode, score or watch a receiver."""

from dataclasses import dataclass
from typing import NamedTuple

from dsp_blocks._blocks import PacketDecoder
from dsp_blocks._core import Output, Slot
from dsp_blocks._receiver import SecondTry


@dataclass
class Reception:
    """One receiver of some ``users`` on the worker ``group``, and as much of the truth as is known."""

    name: str
    slot: Slot
    users: range
    group: str | None
    equalised: Output
    noise: Output  # the variance expected of each equalised symbol's error
    gain: Output | None = None  # the estimate of the effective gain
    true_gain: Output | None = None
    sent: Output | None = None
    decoder: PacketDecoder | None = None
    removed_phase: Output | None = None  # a gain whose phase was taken out of the samples before the receiver
    any_turn: bool = False  # whether the symbols are right only up to a quarter-turn
    second_try: SecondTry | None = None  # for a packet that fails


class Truth(NamedTuple):
    """Once a frame, the true gain; and on OFDM the power of the noise and interference."""

    gain: Output
    noise: Output | None = None
