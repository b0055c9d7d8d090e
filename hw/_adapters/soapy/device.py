"""One SoapySDR device: its settings, and the two threads that move its samples."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_size_t, c_void_p
from dataclasses import dataclass
from time import monotonic
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.soapy import library as soapy
from hw._radio import Timeline

_POLL_MICROSECONDS = 50_000
_READ_SECONDS = 0.001  # the least delay that reading adds
_START_SAMPLES = 256  # by which a device's filters may delay its first sample


@dataclass(frozen=True)
class Tuning:
    """Settings for every channel. None leaves the driver's default."""

    sample_rate: float
    frequency: float
    tx_gain: float | None = None
    rx_gain: float | None = None
    tx_antenna: str | None = None
    rx_antenna: str | None = None
    bandwidth: float | None = None
    clock_source: str | None = None
    time_source: str | None = None


class Device:
    """``report(code, burst_time)`` hears of each late or broken burst, perhaps many times over."""

    def __init__(self, arguments: str, timeout: float, report: Callable[[int, int], None]) -> None:
        self.name = arguments
        self.timeline = Timeline(timeout, f"radio: {arguments} gave no samples for {timeout:g} s; check its connection")
        self._library = soapy.load()
        self._timeout = timeout
        self._report = report
        self._streams: dict[int, int] = {}
        self._threads: list[threading.Thread] = []
        self._bursts: queue.Queue[tuple[int, NDArray[np.complex64]]] = queue.Queue(1024)
        self._written: deque[int] = deque(maxlen=1024)
        self._closing = threading.Event()
        self._handle = self._library.makeStrArgs(arguments.encode())
        if not self._handle:
            raise InputError(
                f"radio: SoapySDR cannot open {arguments} ({self._library.cause()}); connect the device and install "
                "its module, such as `apt install soapysdr0.8-module-uhd`"
            )

    def _set(self, what: str, call: str, *arguments: Any) -> None:
        code = getattr(self._library, call)(self._handle, *arguments)
        if code:
            raise InputError(f"radio: {self.name} refuses {what} ({self._library.cause(code)}); give another value")

    def tune(self, channels: int, tuning: Tuning) -> None:
        """Apply the settings to the first ``channels`` channels, and make both streams."""
        library, handle = self._library, self._handle
        present = min(library.getNumChannels(handle, direction) for direction in (soapy.TX, soapy.RX))
        if present < channels:
            raise InputError(
                f"radio: {self.name} has {present} two-way channels and {channels} are needed; "
                "use fewer antennas, or list more devices, as in serial=A+B"
            )
        if not library.hasHardwareTime(handle, b""):
            raise InputError(f"radio: {self.name} has no hardware clock, which timed bursts need; use another device")
        if tuning.clock_source:
            self._set(f"clock_source={tuning.clock_source}", "setClockSource", tuning.clock_source.encode())
        if tuning.time_source:
            self._set(f"time_source={tuning.time_source}", "setTimeSource", tuning.time_source.encode())
        for channel in range(channels):
            self._tune_chain((soapy.TX, channel), tuning, tuning.tx_gain, tuning.tx_antenna)
            self._tune_chain((soapy.RX, channel), tuning, tuning.rx_gain, tuning.rx_antenna)
        self._channels = channels
        self._rate = library.getSampleRate(handle, soapy.RX, 0)
        for direction in (soapy.TX, soapy.RX):
            indices = (c_size_t * channels)(*range(channels))
            stream = library.setupStream(handle, direction, b"CF32", indices, channels, None)
            if not stream:
                raise InputError(f"radio: {self.name} cannot stream ({library.cause()}); close what else is using it")
            self._streams[direction] = stream

    def _tune_chain(self, chain: tuple[int, int], tuning: Tuning, gain: float | None, antenna: str | None) -> None:
        self._set(f"sample_rate={tuning.sample_rate:g}", "setSampleRate", *chain, tuning.sample_rate)
        self._set(f"frequency={tuning.frequency:g}", "setFrequency", *chain, tuning.frequency, None)
        # Drivers silently choose the nearest value that they can reach.
        for field, asked, actual in [
            ("sample_rate", tuning.sample_rate, self._library.getSampleRate(self._handle, *chain)),
            ("frequency", tuning.frequency, self._library.getFrequency(self._handle, *chain)),
        ]:
            if abs(actual - asked) > 1e-6 * asked:
                raise InputError(f"{field}: {self.name} cannot reach {asked:.10g} Hz; its nearest is {actual:.10g}")
        if self._library.hasGainMode(self._handle, *chain):  # automatic gain would void the calibration
            self._set("manual gain", "setGainMode", *chain, False)
        if gain is not None:
            self._set(f"a gain of {gain:g} dB", "setGain", *chain, gain)
        if antenna:
            self._set(f"the antenna {antenna}", "setAntenna", *chain, antenna.encode())
        if tuning.bandwidth:
            self._set(f"bandwidth={tuning.bandwidth:g}", "setBandwidth", *chain, tuning.bandwidth)

    def hardware_time(self, what: bytes = b"") -> int:
        """Ticks of the device's clock: now, or at the last pulse for ``b"PPS"``."""
        return self._library.ticks(self._library.getHardwareTime(self._handle, what), self._rate)

    def zero_at_next_pulse(self) -> None:
        self._set("to set its time on a pulse", "setHardwareTime", 0, b"PPS")

    def start(self, origin: int) -> None:
        """Receive from the hardware time ``origin``, which becomes time 0."""
        self._origin = origin
        self._set("to start transmitting", "activateStream", self._streams[soapy.TX], 0, 0, 0)
        self._set("a timed start", "activateStream", self._streams[soapy.RX], soapy.HAS_TIME, self._stamp(0), 0)
        for loop in (self._read, self._write):
            self._threads.append(threading.Thread(target=self._guard, args=(loop,), name="soapy", daemon=True))
            self._threads[-1].start()

    def send(self, burst: NDArray[np.complex64], time: int) -> None:
        """Queue a contiguous ``(channels, count)`` burst."""
        self.timeline.raise_failure()
        try:
            self._bursts.put((time, burst), timeout=self._timeout)
        except queue.Full:
            raise RunError(f"radio: {self.name} took no burst for {self._timeout:g} s") from None

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(self._timeout)
        if any(thread.is_alive() for thread in self._threads):
            return  # freeing a device under a call that hangs would crash the process
        for stream in self._streams.values():
            self._library.deactivateStream(self._handle, stream, 0, 0)
            self._library.closeStream(self._handle, stream)
        self._library.unmake(self._handle)

    def _stamp(self, time: int) -> int:
        return self._library.nanoseconds(self._origin + time, self._rate)

    def _time(self, stamp: c_longlong) -> int:
        return self._library.ticks(stamp.value, self._rate) - self._origin

    def _guard(self, loop: Callable[[], None]) -> None:
        try:
            loop()
        except Exception as error:
            self.timeline.fail(f"radio: {self.name}: {error}")

    def _read(self) -> None:
        library, stream = self._library, self._streams[soapy.RX]
        block = np.empty((self._channels, max(64, round(self._rate * _READ_SECONDS))), np.complex64)
        pointers = _row_pointers(block)
        stamp = c_longlong()
        time: int | None = 0  # of the next sample; unknown after a loss, until a read carries a stamp
        while not self._closing.is_set():
            flags = c_int(0)
            count = library.readStream(
                self._handle, stream, pointers, block.shape[1], byref(flags), byref(stamp), _POLL_MICROSECONDS
            )
            if count > 0:
                if flags.value & soapy.HAS_TIME:
                    time = self._place(self._time(stamp), time)
                if time is not None:
                    self.timeline.put(block[:, :count].T.copy(), time)
                    time += count
            elif count in (soapy.OVERFLOW, soapy.CORRUPTION):
                time = None
            elif count not in (0, soapy.TIMEOUT):
                raise RunError(f"receiving failed ({library.cause(count)})")

    def _place(self, stamped: int, expected: int | None) -> int:
        """The time of a read. Nothing is lost if a stream begins a little late, or a stamp is rounded the other way."""
        if expected == 0 and 0 < stamped <= _START_SAMPLES:
            self.timeline.put(np.zeros((stamped, self._channels), np.complex64), 0)
        elif expected and abs(stamped - expected) == 1:
            return expected
        return stamped

    def _write(self) -> None:
        while not self._closing.is_set():
            try:
                time, burst = self._bursts.get(timeout=0.01)
            except queue.Empty:
                pass
            else:
                self._write_burst(burst, time)
            self._read_reports()

    def _write_burst(self, burst: NDArray[np.complex64], time: int) -> None:
        if time < self.timeline.end:
            self._report(soapy.TIME_ERROR, time)
            return
        self._written.append(time)
        deadline = monotonic() + (time + burst.shape[1] - self.timeline.end) / self._rate + self._timeout
        stream, stamp = self._streams[soapy.TX], self._stamp(time)
        done = 0
        while done < burst.shape[1] and not self._closing.is_set():
            flags = c_int(soapy.END_BURST | (0 if done else soapy.HAS_TIME))
            rest = burst[:, done:]
            count = self._library.writeStream(
                self._handle, stream, _row_pointers(rest), rest.shape[1], byref(flags), stamp, _POLL_MICROSECONDS
            )
            if count in (soapy.TIME_ERROR, soapy.UNDERFLOW):
                self._report(count, time)
                return
            if count < 0 and count != soapy.TIMEOUT:
                raise RunError(f"transmitting failed ({self._library.cause(count)})")
            if count <= 0 and monotonic() > deadline:
                raise RunError(f"it took no samples for {self._timeout:g} s")
            done += max(count, 0)

    def _read_reports(self) -> None:
        """Blame each report on the last burst that was due by its time."""
        mask, flags, stamp = c_size_t(), c_int(), c_longlong()
        while self._written and not self._closing.is_set():
            code = self._library.readStreamStatus(
                self._handle, self._streams[soapy.TX], byref(mask), byref(flags), byref(stamp), 0
            )
            if code not in (0, soapy.TIME_ERROR, soapy.UNDERFLOW, soapy.CORRUPTION):
                return
            if code:
                when = self._time(stamp) if flags.value & soapy.HAS_TIME else self.timeline.end
                self._report(code, next((time for time in reversed(self._written) if time <= when), self._written[0]))


def _row_pointers(rows: NDArray[np.complex64]) -> Any:
    first = rows.ctypes.data
    return (c_void_p * len(rows))(*(first + row * rows.strides[0] for row in range(len(rows))))
