"""The blocks at the two ends of a link: random payload, labels, symbols, ratios and packets.

On a coded link each user has one packet, a transport block, in each frame.
"""

from typing import Any

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, Source, Span
from dsp_blocks._modulation import bits_of, constellation, fill_labels, fill_ratios, fill_symbols, level_scale
from dsp_blocks._numerics import fill_bits, fill_normal, pcg_words, random_key
from dsp_blocks._parts import holes_of, second_try_of, slot_code_of, tones_shape
from dsp_blocks._receiver import SecondTry
from dsp_blocks._scenario import Scenario

_HOPE_EVERY = 8  # frames, after which a few iterations are tried first on a weak link too


class BitSource(Source):
    """Fair random bits in a data slot, as labels ``(subbands, users)``."""

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA) -> None:
        self.output = Output(scenario.subbands, scenario.users, dtype=np.uint8)
        self.slots = (slot,)
        self._seed, self._purpose, self._bits = scenario.seed, f"bits in {slot.name}", bits_of(scenario.modulation)

    def work(self, span: Span) -> None:
        out = self.output.buffer(span.count)
        fill_bits(out, random_key(self._seed, self._purpose, span.frame), span.offset, self._bits)
        self.output.send(out, span)


class GaussianSource(Source):
    """CN(0, 1) symbols in a data slot, ``(subbands, users)``: the input that the capacity bound assumes."""

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA) -> None:
        self.output = Output(scenario.subbands, scenario.users)
        self.slots = (slot,)
        self._seed, self._purpose = scenario.seed, f"symbols in {slot.name}"

    def work(self, span: Span) -> None:
        out = self.output.buffer(span.count)
        self.output.send(fill_normal(out, random_key(self._seed, self._purpose, span.frame), span.offset), span)


class Mapper(Block):
    """Labels in, symbols out, ``(subbands, users)``. The downlink has zeros where a DM-RS will lie among its data."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users, dtype=np.uint8)
        self.output = Output(scenario.subbands, scenario.users)
        self._points, self._holes = constellation(scenario.modulation), holes_of(scenario)

    def work(self, labels: Chunk) -> None:
        out = self.output.buffer(labels.count)
        fill_symbols(labels.samples, self._points, out)
        if self._holes is not None and labels.slot == Slot.DOWNLINK_DATA:
            out[self._holes[labels.offset :][: labels.count]] = 0
        self.output.send(out, labels)


class Demapper(Block):
    """Equalised symbols in, hard-decided labels out, for ``users`` of the scenario's users (all)."""

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input = Input(*shape)
        self.output = Output(*shape, dtype=np.uint8)
        self._bits = bits_of(scenario.modulation)

    def work(self, symbols: Chunk) -> None:
        out = self.output.buffer(symbols.count)
        fill_labels(symbols.samples, self._bits, level_scale(self._bits), out)
        self.output.send(out, symbols)


class SoftDemapper(Block):
    """Equalised symbols and their ``noise`` variance in, ``(subbands, users)``; ratios out, with an axis of bits.

    The downlink's are multiplied by the scenario's ``llr_scale``.
    """

    def __init__(self, scenario: Scenario, users: range | None = None) -> None:
        shape = (scenario.subbands, len(users or range(scenario.users)))
        self.input = Input(*shape)
        self.noise = Input(*shape, dtype=float32)
        self.output = Output(*shape, bits_of(scenario.modulation), dtype=float32)
        self._scale = scenario.llr_scale

    def work(self, symbols: Chunk, noise: Chunk) -> None:
        out = self.output.buffer(symbols.count)
        fill_ratios(symbols.samples, noise.samples, out)
        if self._scale != 1 and symbols.slot == Slot.DOWNLINK_DATA:
            out *= self._scale
        self.output.send(out, symbols)


class PacketSource(Source):
    """Codes a packet for each of some ``users`` (all) in each frame. Override ``packet`` to send your own bytes.

    ``output`` gives labels ``(subbands, users)`` for a ``Mapper``; ``packets`` gives ``(users, payload_bytes)``.
    """

    def __init__(self, scenario: Scenario, slot: Slot = Slot.DOWNLINK_DATA, users: range | None = None) -> None:
        self._code = slot_code_of(scenario, slot, users)
        self.slots, self.users, self.payload_bytes = (slot,), self._code.users, self._code.payload_bytes
        self.output = Output(*self._code.shape[1:], dtype=np.uint8)
        self.packets = Output(len(self.users), self.payload_bytes, dtype=np.uint8, per_frame=True)
        self._seed = scenario.seed

    def packet(self, frame: int, user: int) -> bytes:
        """The ``payload_bytes`` bytes that a user gets or sends in a frame: by default, seeded random ones."""
        key = random_key(self._seed, f"packet of user {user} in {self.slots[0].name}", frame)
        return pcg_words(key, -(-self.payload_bytes // 8)).tobytes()[: self.payload_bytes]

    def work(self, span: Span) -> None:
        if span.offset == 0:
            self._labels, packets = self.output.buffer(self._code.shape[0]), self.packets.buffer(1)
            for port, user in enumerate(self.users):
                packets[0, port] = self._code.transport._checked(self.packet(span.frame, user))
            self._code.encode_all(packets[0], self._labels)
            self.packets.send(packets, span)
        self.output.send(self._labels[span.offset : span.offset + span.count], span)


class PacketDecoder(Block):
    """A ``SoftDemapper``'s ratios in; after each whole slot, the packets ``(users, payload_bytes)`` out.

    ``valid`` is 1 for each user whose parity checks and CRCs hold; the other packets are zeros. With ``quarter_turns``
    the symbols may be rotated by any multiple of 90°, one for each user and frame. The four are tried, the user's
    last good one first, and ``turns`` gives the t for which the symbols were ``1j ** t`` times those sent.
    """

    def __init__(
        self,
        scenario: Scenario,
        slot: Slot = Slot.DOWNLINK_DATA,
        users: range | None = None,
        quarter_turns: bool = False,
    ) -> None:
        self._code = code = slot_code_of(scenario, slot, users)
        self.input = Input(*code.shape[1:], code.bits, dtype=np.float32)
        self.output = Output(len(code.users), code.payload_bytes, dtype=np.uint8, per_frame=True)
        self.valid = Output(len(code.users), dtype=np.uint8, per_frame=True)
        self.turns = Output(len(code.users), dtype=np.uint8, per_frame=True)
        self._guesses = 4 if quarter_turns else 1
        self._last_turns, self._hasty = np.zeros((2, len(code.users)), np.uint8)
        self._blocks, self._failures = 0, np.zeros(len(code.users), np.int64)

    def start(self) -> None:
        self._llrs = np.zeros((self._code.shape[0], *self.input.shape), np.float32)

    def work(self, llrs: Chunk) -> None:
        slot = llrs.samples
        if llrs.count < len(self._llrs):
            self._llrs[llrs.offset : llrs.offset + llrs.count], slot = slot, self._llrs
        if llrs.offset + llrs.count < len(slot):
            return
        packets, valid, turns = self.output.buffer(1), self.valid.buffer(1), self.turns.buffer(1)
        if self._guesses > 1 and self._blocks % _HOPE_EVERY == 0:
            self._hasty[:] = 1
        self._code.decode_all(slot, self._guesses, self._last_turns, self._hasty, packets[0], valid[0])
        for port, passed in enumerate(valid[0].tolist()):
            if not passed:
                if (packet := self._try_again(port)) is None:
                    self._failures[port] += 1
                else:
                    packets[0, port], valid[0, port] = np.frombuffer(packet, np.uint8), 1
        turns[0] = self._last_turns
        self._blocks += 1
        whole = Span(llrs.frame, llrs.slot, 0, 1, llrs.stamp_ns)
        self.output.send(packets, whole)
        self.valid.send(valid, whole)
        self.turns.send(turns, whole)

    def _try_again(self, port: int) -> bytes | None:
        """A subclass's second try at a packet that failed. If it succeeds, it sets ``_last_turns[port]``."""
        return None

    def report(self) -> dict[str, Any]:
        """What a receiver can know without the truth: the slots it heard whole, and each user's failures in them."""
        return {"blocks": self._blocks, "failures": self._failures.copy()}


class PacketProbe(Block):
    """Compares a decoder's packets and ``valid`` flags with those ``sent`` to all users."""

    def __init__(self, scenario: Scenario, payload_bytes: int, users: range | None = None) -> None:
        users = users or range(scenario.users)
        self.input = Input(len(users), payload_bytes, dtype=np.uint8, per_frame=True)
        self.valid = Input(len(users), dtype=np.uint8, per_frame=True)
        self.sent = Input(scenario.users, payload_bytes, dtype=np.uint8, per_frame=True)
        self._users = users
        self._packets, self._delivered, self._undetected = np.zeros((3, len(users)), np.int64)

    def work(self, packets: Chunk, valid: Chunk, sent: Chunk) -> None:
        same, accepted = (packets.samples[0] == sent.samples[0, self._users]).all(axis=1), valid.samples[0] == 1
        self._delivered += accepted & same
        self._undetected += accepted & ~same

    def end_frame(self, frame: int) -> None:
        self._packets += 1  # a frame that was lost costs its packets too

    def report(self) -> dict[str, Any]:
        """For each user: ``packets`` sent, those ``delivered``, and wrong ones that passed ``undetected``."""
        return {"packets": self._packets, "delivered": self._delivered, "undetected": self._undetected}


class TrackingDecoder(PacketDecoder):
    """A ``PacketDecoder`` that gives a failed packet a second try, with a receiver's ``equalised`` and ``gain``.

    The ``second_try`` of ``pilot-track`` takes its ``tones`` too.
    """

    def __init__(
        self,
        scenario: Scenario,
        users: range | None = None,
        any_turn: bool = False,
        second_try: SecondTry | None = None,
    ) -> None:
        super().__init__(scenario, Slot.DOWNLINK_DATA, users, any_turn)
        self.equalised = Input(*self.input.shape[:2])
        self.gain = Input(*self.input.shape[:2])
        self._second_try, self._turns = second_try or second_try_of(scenario), range(4 if any_turn else 1)
        if self._second_try.measure:
            self.tones = Input(*tones_shape(scenario), len(self._code.users), per_frame=True)
        self._chunks: list[tuple[Array, Array]] = []
        self._on_the_air = scenario.behind_radios

    def start(self) -> None:
        super().start()
        if self._on_the_air:
            self._second_try.rehearse(self._code.transport)

    def work(self, llrs: Chunk, equalised: Chunk, gain: Chunk, tones: Chunk | None = None) -> None:  # type: ignore[override]
        self._chunks.append((equalised.samples, gain.samples))
        self._tones = tones.samples[0] if tones else None
        super().work(llrs)

    def end_frame(self, frame: int) -> None:
        self._chunks.clear()

    def _try_again(self, port: int) -> bytes | None:
        equalised, gain = (
            np.concatenate([chunk[..., port] for chunk in own]) for own in zip(*self._chunks, strict=True)
        )
        if len(gain) < len(self._llrs):  # chunks were lost
            return None
        tones = None if self._tones is None else self._tones[..., port]
        candidates = self._second_try.candidates(equalised, gain, tones, self._code.users[port])
        packet, turn = self._second_try.decode(candidates, self._code.transport, self._code.signs(port), self._turns)
        if packet is not None:
            self._last_turns[port] = turn
        return packet
