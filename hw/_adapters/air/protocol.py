"""The messages between the air and its clients: a MessagePack header, then a frame of little-endian complex64."""

import msgspec

VERSION = 1
DEFAULT_ADDRESS = "tcp://127.0.0.1:5600"
MAX_MESSAGE_BYTES = 1 << 24
MAX_SECONDS_AWAY = 600  # from the air's clock, for the time in any request


class _Message(msgspec.Struct, tag=True):
    pass


class Join(_Message):
    version: int
    user: int | None  # None for the base station
    channels: int
    sample_rate: float


class Transmit(_Message):
    time: int


class Receive(_Message):
    time: int
    count: int


class Leave(_Message):
    """The air sends it back once another program may take the end."""


class Joined(_Message):
    time: int  # the air's clock


class Samples(_Message):
    whole: bool
    time: int  # the air's clock
    late: int  # since the last reply, and so is the next
    clipped: int


class Waiting(_Message):
    """Shows the client that the air is alive, and shows the air that the client is still connected."""


class Refused(_Message):
    reason: str


Request = Join | Transmit | Receive | Leave
Reply = Joined | Samples | Waiting | Refused | Leave
