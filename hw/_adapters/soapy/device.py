"""Setting up SoapySDR devices: their settings, what they refuse, and their streams.

Some drivers get defaults, from what their sources tell. Several devices' clocks are set on a shared pulse per second.
"""

from ctypes import c_size_t
from dataclasses import dataclass, field
from time import monotonic, sleep
from typing import Any

from dsp_blocks._core import InputError
from hw._adapters.soapy import library as soapy

_LOCK_SECONDS = 3.0
_CAUTION_DB = 30  # below the most transmit gain, where none is given
_SECOND = 10**9  # nanoseconds
_LONGEST_WAIT = 30.0  # of the host's seconds, in case a device's clock stands still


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


@dataclass(frozen=True)
class Tuning:
    """Settings for every channel. None leaves the default. The dictionaries go to the driver as they are."""

    sample_rate: float
    frequency: float
    tx_gain: float | None = None
    rx_gain: float | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    bandwidth: float | None = None
    clock_source: str | None = None
    time_source: str | None = None
    lo_offset: float = 0.0
    tune: dict[str, str] = field(default_factory=dict)
    setting: dict[str, str] = field(default_factory=dict)
    tx_stream: dict[str, str] = field(default_factory=dict)
    rx_stream: dict[str, str] = field(default_factory=dict)


class Device:
    """The device that ``arguments`` select. After ``tune`` it has ``channels``, a ``rate`` and both ``streams``."""

    def __init__(self, arguments: dict[str, str]) -> None:
        self.name, self.driver = _joined(arguments), driver_called(arguments["driver"])
        self.library = soapy.load()
        self.streams: dict[int, int] = {}
        self.switches = False  # its receivers leave their antennas while it sends
        self.handle = self.library.makeStrArgs(_joined(self.driver.device | arguments).encode())
        if not self.handle:
            module = {"lime": "lms7"}.get(arguments["driver"], arguments["driver"]) if self.driver.known else "uhd"
            raise InputError(
                f"radio: SoapySDR cannot open {self.name} ({self.library.cause()}); connect the device and install "
                f"its module, such as `apt install soapysdr0.8-module-{module}`"
            )

    def close(self) -> None:
        for stream in self.streams.values():
            self.library.deactivateStream(self.handle, stream, 0, 0)
            self.library.closeStream(self.handle, stream)
        self.library.unmake(self.handle)

    def demand(self, what: str, call: str, *arguments: Any, choices: list[str] | None = None) -> None:
        if code := getattr(self.library, call)(self.handle, *arguments):
            cure = f"give {' or '.join(choices)}" if choices else "give another value"
            raise InputError(f"radio: {self.name} refuses {what} ({self.library.cause(code)}); {cure}")

    def has_time(self, what: bytes = b"") -> bool:
        return bool(self.library.hasHardwareTime(self.handle, what))

    def nanoseconds(self, what: bytes = b"") -> int:
        """The device's clock: now, or at the last pulse for ``b"PPS"``."""
        return int(self.library.getHardwareTime(self.handle, what))

    def ticks(self) -> int:
        return int(self.library.ticks(self.nanoseconds(), self.rate))

    def packet(self, direction: int) -> int:
        """The samples that a stream moves at a time."""
        return max(int(self.library.getStreamMTU(self.handle, self.streams[direction])), 1)

    def tune(self, channels: int, tuning: Tuning) -> None:
        """Apply the settings to the first ``channels`` channels, and make both streams."""
        library, handle = self.library, self.handle
        present = min(library.getNumChannels(handle, direction) for direction in (soapy.TX, soapy.RX))
        if present < channels:
            more = ", or list more devices, as in serial=A+B" if self.has_time(b"PPS") else ""
            raise InputError(
                f"radio: {self.name} has {present} two-way channels and {channels} are needed; "
                f"use {present} antennas a device{more}"
            )
        if not self.has_time():
            raise InputError(f"radio: {self.name} has no hardware clock, which timed bursts need; use another device")
        self._choose_sources(tuning)
        for key, value in tuning.setting.items():
            self.demand(f"setting.{key}={value}", "writeSetting", key.encode(), value.encode())
        for channel in range(channels):
            for direction, way, gain, antenna in [
                (soapy.TX, "tx", tuning.tx_gain, tuning.tx_antenna),
                (soapy.RX, "rx", tuning.rx_gain, tuning.rx_antenna),
            ]:
                self._set_rate_and_carrier((direction, channel), tuning)
                self._set_antenna((direction, channel), way, antenna)
                self._set_gain((direction, channel), way, gain)
        self.channels, self.rate = channels, library.getSampleRate(handle, soapy.RX, 0)
        packet = min(max(round(self.rate / 2000), 256), 1996)
        for direction, defaults, given in [
            (soapy.TX, self.driver.tx_stream, tuning.tx_stream),
            (soapy.RX, self.driver.rx_stream, tuning.rx_stream),
        ]:
            arguments = {key: value.format(packet=packet) for key, value in defaults.items()} | given
            indices = (c_size_t * channels)(*range(channels))
            stream = library.setupStream(handle, direction, b"CF32", indices, channels, soapy.keywords(arguments))
            if not stream:
                cure = f"check {_joined(given)}" if given else "close what else is using it"
                raise InputError(f"radio: {self.name} cannot stream ({library.cause()}); {cure}")
            self.streams[direction] = stream

    def _choose_sources(self, tuning: Tuning) -> None:
        for key, source, kind in [
            ("clock_source", tuning.clock_source, "Clock"),
            ("time_source", tuning.time_source, "Time"),
        ]:
            if source:
                choices = self.library.names(f"list{kind}Sources", self.handle)
                self.demand(f"{key}={source}", f"set{kind}Source", source.encode(), choices=choices)
        if tuning.clock_source in (None, "internal"):
            return
        deadline = monotonic() + _LOCK_SECONDS
        while "ref_locked" in self.library.names("listSensors", self.handle):
            if self.library.text("readSensor", self.handle, b"ref_locked").lower() in ("true", "1"):
                return
            if monotonic() > deadline:
                raise InputError(
                    f"radio: {self.name} does not lock to its {tuning.clock_source} reference; check its 10 MHz cable"
                )
            sleep(0.05)

    def _set_rate_and_carrier(self, chain: tuple[int, int], tuning: Tuning) -> None:
        tune = ({"OFFSET": repr(tuning.lo_offset)} if tuning.lo_offset else {}) | tuning.tune
        for key, name, asked, more in [
            ("sample_rate", "SampleRate", tuning.sample_rate, ()),
            ("frequency", "Frequency", tuning.frequency, (soapy.keywords(tune),)),
        ]:
            # Some drivers refuse what they cannot reach, and others silently take the nearest.
            if code := getattr(self.library, f"set{name}")(self.handle, *chain, asked, *more):
                cause, ranges = self.library.cause(code), self.library.ranges(f"get{name}Range", self.handle, *chain)
                reachable = [min(max(asked, low), high) for low, high in ranges]
                actual = min(reachable, key=lambda each: abs(each - asked), default=asked)
                if actual == asked:
                    raise InputError(f"radio: {self.name} refuses {key}={asked:g} ({cause}); give another value")
            else:
                actual = getattr(self.library, f"get{name}")(self.handle, *chain)
            if code or abs(actual - asked) > 1e-6 * asked:
                raise InputError(f"{key}: {self.name} cannot reach {asked:.10g} Hz; its nearest is {actual:.10g}")
        if tuning.lo_offset:
            offset = self.library.getFrequencyComponent(self.handle, *chain, b"RF") - tuning.frequency
            if not 0.5 < abs(offset / tuning.lo_offset) < 1.5:
                raise InputError(f"radio: {self.name} cannot tune its oscillator off the carrier; drop lo_offset")
        if tuning.bandwidth:
            self.demand(f"bandwidth={tuning.bandwidth:g}", "setBandwidth", *chain, tuning.bandwidth)

    def _set_antenna(self, chain: tuple[int, int], way: str, antenna: str | None) -> None:
        choices, shared = self.library.names("listAntennas", self.handle, *chain), self.driver.shared_port
        if antenna := antenna or (shared if shared in choices else None):
            antenna = next((each for each in choices if each.lower() == antenna.lower()), antenna)
            self.demand(f"the {way} antenna {antenna}", "setAntenna", *chain, antenna.encode(), choices=choices)
            self.switches |= chain[0] == soapy.RX and antenna == shared

    def _set_gain(self, chain: tuple[int, int], way: str, gain: float | None) -> None:
        if self.library.hasGainMode(self.handle, *chain):  # automatic gain would void the calibration
            self.demand("manual gain", "setGainMode", *chain, False)
        span = self.library.getGainRange(self.handle, *chain)
        low, high = span.minimum, span.maximum
        if gain is None and self.driver.known:
            gain = max(high - _CAUTION_DB, low) if chain[0] == soapy.TX else (low + high) / 2
        if gain is None:
            return
        if low < high and not low <= gain <= high:  # the driver would silently take the nearest
            raise InputError(
                f"radio: {way}_gain={gain:g} is beyond the {low:g} to {high:g} dB of {self.name}; "
                f"its nearest is {min(max(gain, low), high):g}"
            )
        self.demand(f"{way}_gain={gain:g}", "setGain", *chain, gain)


def _joined(arguments: dict[str, str]) -> str:
    return ",".join(f"{key}={value}" for key, value in arguments.items())


def require_pulses(device: Device) -> None:
    if not device.has_time(b"PPS"):
        raise InputError(
            f"radio: the driver of {device.name} cannot set its time on a pulse per second, so it cannot join other "
            "devices in one array; use one device, and no more antennas than it has"
        )


def align_clocks(devices: list[Device]) -> None:
    """Just after one pulse, tell every device what the time is at the next; then see that they agree.

    That time is one that none has shown, for a device with no pulse goes on showing the same, which begins as 0.
    """
    for _ in range(3):  # a pulse may fall between two devices' commands, or their answers
        _await_pulse(devices[:1])
        mark = (max(device.nanoseconds() for device in devices) // _SECOND + 10) * _SECOND
        for device in devices:
            device.demand("to set its time on a pulse", "setHardwareTime", mark, b"PPS")
        _await_pulse(devices)
        first, *others = [device.nanoseconds(b"PPS") for device in devices]
        strays = [device.name for device, time in zip(devices[1:], others, strict=True) if time != first]
        if not strays:
            return
    raise InputError(f"radio: {strays[0]} does not follow the first device's time; give both the same PPS")


def _await_pulse(devices: list[Device]) -> None:
    waiting = [(device, device.nanoseconds(b"PPS"), device.nanoseconds()) for device in devices]
    deadline = monotonic() + _LONGEST_WAIT
    for device, last, began in waiting:
        while True:
            overdue = device.nanoseconds() > began + 1.5 * _SECOND or monotonic() > deadline
            if device.nanoseconds(b"PPS") != last:
                break
            if overdue:
                raise InputError(f"radio: {device.name} sees no pulse per second; check its PPS cable and time_source")
            sleep(0.005)
