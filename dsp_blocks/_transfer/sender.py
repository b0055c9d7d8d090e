"""Sends files as packets: repeating those that were not acknowledged, or all of them in a carousel."""

import hashlib
import math
import os
from collections import deque
from collections.abc import Sequence
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from dsp_blocks._blocks import PacketSource
from dsp_blocks._core import Chunk, Input, InputError, Slot
from dsp_blocks._scenario import Scenario
from dsp_blocks._transfer.file_format import MAX_PIECES, Kind, Manifest, pack, piece_size


def _describe(path: Path, piece_bytes: int) -> Manifest:
    try:
        if not path.is_file():  # a pipe cannot be read again for a repeat
            cause = "is not an ordinary file" if path.exists() else "does not exist"
            raise InputError(f"file: {str(path)!r} {cause}; name a file to send")
        if path.stat().st_size > MAX_PIECES * piece_bytes:
            raise InputError(
                f"file: {str(path)!r} is over this link's limit of {MAX_PIECES * piece_bytes} bytes; split it"
            )
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").digest()
            return Manifest(file.tell(), digest, os.fsencode(path.name))
    except OSError as error:
        raise InputError(f"file: cannot read {str(path)!r} ({error.strerror}); name a readable file") from None


class _Transfer:
    """One file on its way to or from one user. Packets are numbered from 0, the manifest's first."""

    def __init__(self, path: Path, manifest: Manifest, payload_bytes: int, rounds: int) -> None:
        self.path, self.manifest, self._payload_bytes = path, manifest, payload_bytes
        self._size = piece_size(payload_bytes)
        self._manifest_pieces = math.ceil(len(manifest.to_bytes()) / self._size)
        self.count = self._manifest_pieces + math.ceil(manifest.size / self._size)
        self.next, self.end = 0, rounds * self.count
        self.repeats: deque[tuple[int, int]] = deque()  # (packet, attempts so far)
        self.unanswered: deque[tuple[int, int, int]] = deque()  # (frame, packet, attempts so far)
        self.sent = self.failed = self.acknowledged = 0
        self.error: str | None = None

    @property
    def over(self) -> bool:
        return self.error is not None or not (self.next < self.end or self.repeats or self.unanswered)

    def take(self) -> tuple[int, int] | None:
        """The packet to send now, with its attempts so far. Repeats go first, so that a dead link shows early."""
        if self.error is None and self.repeats:
            return self.repeats.popleft()
        if self.error is None and self.next < self.end:
            self.next += 1
            return (self.next - 1) % self.count, 0
        return None

    def read(self, number: int, file: BinaryIO) -> bytes:
        if number < self._manifest_pieces:
            piece = self.manifest.to_bytes()[number * self._size :][: self._size]
            return pack(Kind.MANIFEST, self.manifest.tag, number, piece, self._payload_bytes)
        index = number - self._manifest_pieces
        file.seek(index * self._size)
        return pack(Kind.CONTENT, self.manifest.tag, index, file.read(self._size), self._payload_bytes)


class FileSender(PacketSource):
    """Sends one file to all ``users``, or one of ``paths`` to each. ``output`` gives labels for a ``Mapper``.

    Connect ``acknowledged`` to a ``FileReceiver``: a packet that fails is sent again, ``attempts`` times at most in
    all. With ``rounds`` there is no such input: the whole file goes that many times. The sender then ends the run.
    """

    def __init__(
        self,
        scenario: Scenario,
        paths: Sequence[str | os.PathLike[str]],
        slot: Slot = Slot.DOWNLINK_DATA,
        users: range | None = None,
        attempts: int = 16,
        rounds: int | None = None,
    ) -> None:
        super().__init__(scenario, slot, users)
        if len(paths) not in (1, len(self.users)):
            raise InputError(f"file: {len(paths)} files for {len(self.users)} users; give one for all, or one each")
        for name, count in (("attempts", attempts), ("rounds", rounds)):
            if count is not None and count < 1:
                raise InputError(f"{name}: {count} would send nothing; give at least 1")
        if rounds is None:
            self.acknowledged = Input(len(self.users), dtype=np.uint8, per_frame=True)
        files = [Path(path).absolute() for path in paths] * (len(self.users) // len(paths))
        manifests = {path: _describe(path, piece_size(self.payload_bytes)) for path in dict.fromkeys(files)}
        self._transfers = [_Transfer(path, manifests[path], self.payload_bytes, rounds or 1) for path in files]
        self._attempts, self._carousel = attempts, rounds is not None
        self._files: dict[Path, BinaryIO] = {}

    @property
    def least_frames(self) -> int:
        """The frames it takes if nothing is repeated."""
        return max(transfer.end for transfer in self._transfers)

    def start(self) -> None:
        self._files = {path: path.open("rb") for path in {transfer.path for transfer in self._transfers}}

    def stop(self) -> None:
        for file in self._files.values():
            file.close()

    def packet(self, frame: int, user: int) -> bytes:
        transfer = self._transfers[self.users.index(user)]
        taken = transfer.take()
        if taken is None:
            return pack(Kind.IDLE, b"", frame % 2**32, b"", self.payload_bytes)
        number, attempts = taken
        transfer.sent += 1
        if self._carousel:
            self.finished = all(transfer.over for transfer in self._transfers)
        else:
            transfer.unanswered.append((frame, number, attempts + 1))
        return transfer.read(number, self._files[transfer.path])

    def feedback(self, chunk: Chunk) -> None:
        """Settle the packets of the chunk's frame. Earlier ones that were never answered have failed."""
        for transfer, arrived in zip(self._transfers, chunk.samples[0], strict=True):
            while transfer.unanswered and transfer.unanswered[0][0] <= chunk.frame:
                frame, number, attempts = transfer.unanswered.popleft()
                if arrived and frame == chunk.frame:
                    transfer.acknowledged += 1
                    continue
                transfer.failed += 1
                transfer.repeats.append((number, attempts))
                if attempts >= self._attempts and transfer.error is None:
                    transfer.error = f"a block failed to decode in {attempts} attempt{'s' * (attempts > 1)}"
        self.finished = all(transfer.over for transfer in self._transfers)

    def report(self) -> dict[str, Any]:
        """For each user: packets ``sent``, of which ``acknowledged`` and ``failed``; and why it was given up, if so."""
        keys = ("sent", "acknowledged", "failed", "error")
        return {"users": [{key: getattr(transfer, key) for key in keys} for transfer in self._transfers]}
