"""What is known of some drivers from their sources, and the defaults that follow."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Driver:
    """In ``rx_stream``, ``{packet}`` stands for the samples of half a millisecond, from 256 to 1996."""

    known: bool = True  # then a gain that is not given is set to a cautious one
    device: dict[str, str] = field(default_factory=dict)
    rx_stream: dict[str, str] = field(default_factory=dict)
    tx_stream: dict[str, str] = field(default_factory=dict)
    shared_port: str | None = None  # that sends and receives in turn: its receiver hears nothing during a burst
    pads_bursts: bool = False  # to whole packets, so the next must wait, and a part of one does not leave
    shares_time: bool = True  # with other devices, by a pulse per second
    counts_idling: bool = False  # as an underflow


_BLADERF = {"meta": "meta", "buflen": "1024"}  # two channels have no time stamps by default
_DRIVERS = {
    "uhd": Driver(
        device={"num_recv_frames": "256"},  # small packets would leave the default few with little room
        rx_stream={"spp": "{packet}"},
        tx_stream={"underflow_policy": "next_burst"},  # or the rest of a burst would leave late
        shared_port="TX/RX",
    ),
    "bladerf": Driver(rx_stream=_BLADERF, tx_stream=_BLADERF, pads_bursts=True, shares_time=False),
    "lime": Driver(
        rx_stream={"latency": "0"}, tx_stream={"latency": "0"}, pads_bursts=True, shares_time=False, counts_idling=True
    ),
}


def driver_called(name: str) -> Driver:
    return _DRIVERS.get(name, Driver(known=False))
