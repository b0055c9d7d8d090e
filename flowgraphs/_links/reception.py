"""What a flowgraph offers the scope."""

from dataclasses import dataclass
from typing import Any

from dsp_blocks._coding import PacketDecoder
from dsp_blocks._core import Output


@dataclass
class Reception:
    """One receiver of some ``users``, and as much of the truth as is known. ``name`` heads its column on the page.

    ``receiver`` has the equalised symbols as ``output``, and perhaps its estimate as ``gain``. ``sent`` and
    ``true_gain`` may come from other workers, so with either of them give the receiver's ``group``.
    """

    name: str
    receiver: Any
    users: range
    group: str | None = None
    sent: Output | None = None
    true_gain: Output | None = None
    decoder: PacketDecoder | None = None
    equalised: Output | None = None  # in place of the receiver's output, if a later block corrects that
