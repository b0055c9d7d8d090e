"""What a run leaves behind."""

from typing import Any

from dsp_blocks._block import Block


class Outcome:
    """The count of frames, the speed, and each block's report."""

    def __init__(self, names: dict[Block, str]) -> None:
        self.frames_sent = 0  # that fell due, the late ones included
        self.frames_late = 0  # dropped whole, because a paced run was behind
        self.frames_per_second: float | None = None  # after warm-up
        self._names = names
        self._reports: dict[str, dict[str, Any]] = {}

    def report(self, block: Block) -> dict[str, Any]:
        """What the block's ``report`` returned, wherever it ran; empty if its worker died."""
        return self._reports.get(self._names[block], {})
