"""What a run leaves behind."""

from typing import Any

from dsp_blocks._core import Block


class Outcome:
    """The count of frames, the speed, and each block's report."""

    def __init__(self, names: dict[Block, str], first_frame: int = 0) -> None:
        self.frames_sent = 0  # that fell due, the late ones included
        self.frames_late = 0  # dropped whole, because a paced run was behind
        self.frames_per_second: float | None = None  # after warm-up
        self._names, self._first_frame = names, first_frame
        self._reports: dict[str, dict[str, Any]] = {}
        self._meters: dict[str, dict[str, Any]] = {}  # of the whole run
        self._figures: dict[str, dict[str, Any]] = {}  # the latest; replaced whole, as other threads read it
        self._stop_wanted = False

    @property
    def next_frame(self) -> int:
        """The ``first_frame`` of a flowgraph that goes on from here."""
        return self._first_frame + self.frames_sent

    def report(self, block: Block) -> dict[str, Any]:
        """What the block's ``report`` returned, wherever it ran; empty if its worker died."""
        return self._reports.get(self._names[block], {})

    def figures(self) -> dict[str, dict[str, Any]]:
        """As ``Flowgraph.figures``, over the whole run; ``latency_us`` has ``p50``, ``p99``, ``p999`` and ``max``."""
        return dict(self._meters)
