"""The control messages between the conductor and its workers, as MessagePack."""

import re
from typing import Annotated, Any

import msgspec
import numpy as np

_ARRAY = 1  # MessagePack extension code
Natural = Annotated[int, msgspec.Meta(ge=0, le=2**62)]


class Message(msgspec.Struct, array_like=True, tag=True, forbid_unknown_fields=True):
    """An array: the class's name, then its fields. A run uses the subclasses in the order below."""


class Hello(Message):
    """A worker is there. It names its monotonic clock, and the settings that it must share with the conductor."""

    clock: str
    settings: dict[str, str]


class Start(Message):
    """Start the blocks, the first ``measured`` with meters. ``one_clock`` says that all read stamps alike."""

    one_clock: bool
    measured: Natural


class Ready(Message):
    """The blocks have started."""


class Grant(Message):
    """Make this frame. Both times are on the conductor's clock."""

    frame: Natural
    due_ns: Annotated[int, msgspec.Meta(ge=-1, le=2**62)]
    sent_ns: Natural


class Done(Message):
    """The frame is finished here. ``last`` asks to end the run; ``figures`` are the meters' latest, by block."""

    frame: Natural
    last: bool
    figures: dict[str, dict[str, int | float | None]]


class Stop(Message):
    """Stop the blocks and report."""


class Report(Message):
    """The blocks' reports and meters, and the message and traceback of the fault that stopped them."""

    reports: dict[str, dict[Any, Any]]
    meters: dict[str, dict[str, int | float | dict[str, float | None] | None]]
    fault: tuple[str, str] | None


class Leave(Message):
    """The run is over: why it failed, if it did, and whether bad input was the cause."""

    cause: str | None
    bad_input: bool


def _pack_array(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic | complex) or np.asarray(value).dtype.kind not in "biufc":
        raise TypeError(f"a report holds plain data and numeric arrays, not {type(value).__name__}")
    array = np.asarray(value)
    return msgspec.msgpack.Ext(_ARRAY, msgspec.msgpack.encode((array.dtype.str, array.shape, array.tobytes())))


def _unpack_array(code: int, data: memoryview) -> Any:
    kind, shape, raw = msgspec.msgpack.decode(data, type=tuple[str, list[Natural], bytes])
    if code != _ARRAY or not re.fullmatch(r"[<>|][biufc]\d{1,2}", kind):
        raise ValueError("not a numeric array")
    array = np.frombuffer(raw, kind).reshape(shape).copy()
    return array if shape else array.item()


pack = msgspec.msgpack.Encoder(enc_hook=_pack_array).encode
TO_WORKER = msgspec.msgpack.Decoder(Start | Grant | Stop | Leave)
TO_CONDUCTOR = msgspec.msgpack.Decoder(Hello | Ready | Done | Report, ext_hook=_unpack_array)


PLAIN = msgspec.msgpack.Decoder(dict, ext_hook=_unpack_array)
