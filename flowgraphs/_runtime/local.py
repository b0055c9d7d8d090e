"""Between the threads of one process, chunks, grants and frame ends pass by reference, through queues.

ZeroMQ wakes a party that sleeps, so each has one place to wait, whoever it waits for. A busy one costs its peers no
system call and no hand-over of the GIL.
"""

import contextlib
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

import zmq

from dsp_blocks._core import Chunk
from flowgraphs._runtime.clock import WARM_UP_FRAMES
from flowgraphs._runtime.wire import CONDUCTOR, Socket, send_part

BELL = b"\a"
"""The whole of the message that wakes a party."""


@dataclass(slots=True)
class Mailbox:
    """What waits for one party. Its owner sets ``asleep``, looks at ``items`` once more, and waits on its socket."""

    items: deque[Any] = field(default_factory=deque)
    asleep: bool = False

    def wake(self, line: Socket) -> None:
        """Call after adding an item, with one's own socket to the owner."""
        if self.asleep:
            self.asleep = False
            with contextlib.suppress(zmq.Again):  # the owner is gone, and whoever watches it will say so
                send_part(line, BELL, 0)


class Neighbours:
    """The conductor and the workers in its process. ``mailboxes`` are by number, as on the wire.

    ``everyone`` says that no worker is elsewhere.
    """

    def __init__(self, workers: Iterable[int], everyone: bool) -> None:
        self._everyone = everyone
        self._frames_done = dict.fromkeys(workers, 0)
        self.mailboxes = {number: Mailbox() for number in (*self._frames_done, CONDUCTOR)}

    def frames_finished(self) -> int:
        """How many are known to be finished everywhere. None in the warm-up, so that it makes every buffer."""
        count = min(self._frames_done.values())
        return count if self._everyone and count >= WARM_UP_FRAMES else 0

    def tell_done(self, worker: int, done: object, line: Socket) -> None:
        """Leave word of a worker's next frame. Only the last to finish it wakes the conductor."""
        conductor, counts = self.mailboxes[CONDUCTOR], self._frames_done
        conductor.items.append((worker, done))
        counts[worker] += 1
        if counts[worker] == min(counts.values()):
            conductor.wake(line)


class LocalOutbox:
    """An ``Outbox`` for a peer in this process: nothing is packed or copied, and each chunk leaves at once."""

    def __init__(self, mailbox: Mailbox, line: Socket) -> None:
        self._mailbox, self._line = mailbox, line
        self.pieces: list[tuple[int, Chunk | int]] = []

    def chunk(self, stream: int, urgent: bool, chunk: Chunk) -> None:
        self.pieces.append((stream, chunk))
        self.flush()

    def end(self, stream: int, frame: int) -> None:
        self.pieces.append((stream, frame))

    def flush(self) -> None:
        self._mailbox.items.append(self.pieces)
        self.pieces = []
        self._mailbox.wake(self._line)
