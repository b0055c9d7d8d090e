"""Rebuilds files from packets that come in any order, any number of times."""

import hashlib
import math
import os
import secrets
import shutil
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

from dsp_blocks._core import Block, Chunk, Input, InputError, Output, RunError, Slot, Span
from dsp_blocks._parts import slot_code_of
from dsp_blocks._scenario import Scenario
from dsp_blocks._transfer.file_format import HEADER, MAX_MANIFEST_BYTES, MAX_PIECES, VERSION, Kind, Manifest, piece_size


class _Assembly:
    """The pieces of one transfer so far. They wait in a file with no name, which not even a kill leaves behind."""

    def __init__(self, tag: bytes, directory: Path, piece_bytes: int) -> None:
        self.tag, self._size = tag, piece_bytes
        self.manifest: Manifest | None = None
        self.spool = tempfile.TemporaryFile(dir=directory)  # noqa: SIM115
        self.pieces = 0
        self._manifest_pieces: dict[int, bytes] = {}
        self._seen = bytearray()  # a bit for each piece of content

    @property
    def needed(self) -> int | None:
        return None if self.manifest is None else math.ceil(self.manifest.size / self._size)

    def add_manifest(self, index: int, piece: bytes) -> None:
        if self.manifest is None and index * self._size < MAX_MANIFEST_BYTES:
            self._manifest_pieces[index] = piece
            start = b""
            while len(start) // self._size in self._manifest_pieces:
                start += self._manifest_pieces[len(start) // self._size]
            self.manifest = Manifest.from_bytes(start)

    def add_content(self, index: int, piece: bytes) -> None:
        if index >= min(MAX_PIECES, math.inf if self.needed is None else self.needed):
            return
        byte, bit = index // 8, 1 << index % 8
        self._seen.extend(bytes(max(0, byte + 1 - len(self._seen))))
        if not self._seen[byte] & bit:
            self.spool.seek(index * self._size)
            self.spool.write(piece)
            self._seen[byte] |= bit
            self.pieces += 1


class _Inbox:
    """One user's folder. ``path`` is set once the latest transfer is there, and ``error`` if it was refused."""

    def __init__(self, directory: Path, user: int, piece_bytes: int) -> None:
        self._directory, self._folder, self._size = directory, directory / f"user-{user}", piece_bytes
        self._assembly: _Assembly | None = None
        self.path: Path | None = None
        self.error: str | None = None

    def take(self, packet: bytes) -> None:
        first, tag, index = HEADER.unpack_from(packet)
        version, kind = divmod(first, 16)
        if version != VERSION:
            self.error = f"packets have format version {version}, not {VERSION}; use one release at both ends"
            return
        if kind not in (Kind.MANIFEST, Kind.CONTENT):
            return
        if self._assembly is None or self._assembly.tag != tag:
            self.close()
            self._assembly, self.path = _Assembly(tag, self._directory, self._size), None
        if self.path is not None:
            return
        assembly = self._assembly
        (assembly.add_manifest if kind == Kind.MANIFEST else assembly.add_content)(index, packet[HEADER.size :])
        if assembly.manifest is not None and assembly.pieces * self._size >= assembly.manifest.size:
            self.error = self._deliver(assembly, assembly.manifest)
            self.close()
            if self.error:
                self._assembly = None  # a carousel's next round starts afresh

    def _deliver(self, assembly: _Assembly, manifest: Manifest) -> str | None:
        """Verify the file and give it its name, or say why not."""
        name, spool = manifest.plain_name(), assembly.spool
        if name is None:
            return f"the name {manifest.name!r} is not a plain file name"
        spool.truncate(manifest.size)
        spool.seek(0)
        if hashlib.file_digest(spool, "sha256").digest() != manifest.digest:
            return "the file's SHA-256 is wrong; did it change while it was being sent?"
        self._folder.mkdir(exist_ok=True)
        copy = self._folder / f".{secrets.token_hex(8)}.partial"
        try:
            with copy.open("xb") as file:
                spool.seek(0)
                shutil.copyfileobj(spool, file)
            try:
                self.path = copy.replace(self._folder / name)
            except OSError as error:
                return f"cannot use the name {name!r} ({error.strerror})"
        finally:
            copy.unlink(missing_ok=True)
        return None

    def close(self) -> None:
        if self._assembly is not None:
            self._assembly.spool.close()

    def report(self) -> dict[str, Any]:
        assembly = self._assembly
        if self.path is not None and assembly is not None and assembly.manifest is not None:
            text = os.fsencode(self.path).decode(errors="backslashreplace")  # a name need not be valid UTF-8
            return {"path": text, "bytes": assembly.manifest.size, "error": None}
        missing = "no packet of a file arrived"
        if assembly is not None:
            missing = f"{assembly.pieces} of {assembly.needed} pieces arrived"
            if assembly.manifest is None:
                missing = f"{assembly.pieces} pieces arrived, but not the file's name and size"
        return {"path": None, "bytes": 0, "error": self.error or missing}


class FileReceiver(Block):
    """A ``PacketDecoder``'s packets and ``valid`` flags in; files appear as ``directory/user-K/NAME``.

    A file appears only when whole and verified, and replaces any of that name. After every frame, lost ones too,
    ``acknowledged`` says whose packet arrived; a carousel leaves it unconnected.
    """

    def __init__(
        self,
        scenario: Scenario,
        directory: str | os.PathLike[str],
        slot: Slot = Slot.DOWNLINK_DATA,
        users: range | None = None,
    ) -> None:
        code = slot_code_of(scenario, slot, users)
        self.input = Input(len(code.users), code.payload_bytes, dtype=np.uint8, per_frame=True)
        self.valid = Input(len(code.users), dtype=np.uint8, per_frame=True)
        self.acknowledged = Output(len(code.users), dtype=np.uint8, per_frame=True)
        self._slot, self._directory = slot, Path(directory).absolute()
        self._inboxes = {user: _Inbox(self._directory, user, piece_size(code.payload_bytes)) for user in code.users}
        self._arrived, self._stamp_ns = np.zeros(len(code.users), np.uint8), 0
        for user in code.users:
            _check_writable(self._directory / f"user-{user}")

    @property
    def done(self) -> bool:
        """Whether every user has a verified file."""
        return all(inbox.path is not None for inbox in self._inboxes.values())

    def start(self) -> None:
        self._directory.mkdir(parents=True, exist_ok=True)

    def work(self, packets: Chunk, valid: Chunk) -> None:
        self._arrived[:], self._stamp_ns = valid.samples[0], packets.stamp_ns
        for port, (user, inbox) in enumerate(self._inboxes.items()):
            try:
                if self._arrived[port]:
                    inbox.take(packets.samples[0, port].tobytes())
            except OSError as error:
                raise RunError(f"user {user}: cannot write under {self._directory}: {error.strerror}") from None

    def end_frame(self, frame: int) -> None:
        out = self.acknowledged.buffer(1)
        out[0] = self._arrived
        self._arrived[:] = 0
        self.acknowledged.send(out, Span(frame, self._slot, 0, 1, self._stamp_ns))

    def stop(self) -> None:
        for inbox in self._inboxes.values():
            inbox.close()

    def report(self) -> dict[str, Any]:
        """For each user, the file's ``path`` and ``bytes``, or the ``error`` that says why there is none."""
        return {"users": [{"user": user} | inbox.report() for user, inbox in self._inboxes.items()]}


def _check_writable(folder: Path) -> None:
    nearest = next(place for place in (folder, *folder.parents) if os.path.lexists(place))
    if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"out: {str(nearest)!r} is not a folder that can be written to; choose another")
