"""A device's two streams: the receive stream, kept going and on the sample grid, and the transmit stream."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_size_t
from time import monotonic
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import RunError
from hw._adapters.soapy import library as soapy
from hw._adapters.soapy.device import Device
from hw._adapters.soapy.planes import interleave
from hw._radio import MOST_LOOP_DELAY, Timeline

_READ_SECONDS = 0.0005  # that a read takes in at least, if packets are shorter
_QUIET_SECONDS = 0.1  # of the device's clock without a sample, before its stream counts as stopped
_RESTART_SECONDS = 0.05  # from the command to restart until the first sample; twice as long after each failure
_MOST_FAILURES = 5  # in a row


class Receiver:
    """Moves a device's samples into ``timeline``. Time 0 is the tick ``origin`` of its clock.

    After an overflow, some drivers stop, and some start again between two samples' times. Either stream is started
    anew, at a whole sample.
    """

    def __init__(self, device: Device, origin: int, timeout: float) -> None:
        self._device, self._origin, self._stream = device, origin, device.streams[soapy.RX]
        packet = device.packet(soapy.RX)
        self.size = packet * max(round(device.rate * _READ_SECONDS / packet), 1)  # of a read
        self._free: list[NDArray[np.complex64]] = []
        self._pointers: dict[int, Any] = {}
        stalled = f"radio: {device.name} gave no samples for {timeout:g} s; check its connection"
        self.timeline = Timeline(timeout, stalled, interleave, self._recycle)
        self.reading = threading.Event()
        self.reading.set()
        self._fraction = 0.0  # of a sample, by which the stamps of a timed start are off the grid
        self._next: int | None = None  # the time of the next sample; unknown until a read carries a stamp
        self._began = self._failures = self._unstamped = 0
        self._stamped = False  # since it began
        self._start(0)

    def run(self, closing: threading.Event) -> None:
        device, library = self._device, self._device.library
        read, flags, stamp = library.readStream, c_int(), c_longlong()
        answers = byref(flags), byref(stamp)
        block = self._block()
        while not closing.is_set():
            if not self.reading.wait(0.05):
                continue
            flags.value = 0
            count = read(device.handle, self._stream, self._pointers[id(block)], self.size, *answers, soapy.POLL)
            if count > 0:
                if flags.value & soapy.HAS_TIME:
                    self._place(stamp.value)
                elif not self._stamped:
                    self._unstamped += count
                    if self._unstamped > device.rate / 2:
                        raise RunError("its samples carry no time stamps; a bladeRF needs stream.meta=meta for them")
                if self._next is not None:
                    self.timeline.put(block[:, :count].T, self._next)
                    self._next, self._failures, block = self._next + count, 0, self._block()
            elif count in (soapy.OVERFLOW, soapy.CORRUPTION):
                self._next = None
            elif count in (0, soapy.TIMEOUT):
                if device.ticks() - self._origin > max(self.timeline.end, self._began) + self._patience:
                    self._restart()
            elif (failures := self._failures + 1) < _MOST_FAILURES:  # as when the command to start came too late
                self._failures = failures
                self._restart()
            else:
                raise RunError(f"receiving failed ({library.cause(count)})")

    @property
    def _patience(self) -> float:
        return _QUIET_SECONDS * self._device.rate + 2 * self.size

    def _start(self, time: int) -> None:
        device = self._device
        stamp = device.library.nanoseconds(self._origin + time, device.rate)
        device.demand("a timed start", "activateStream", self._stream, soapy.HAS_TIME, stamp, 0)
        self._began, self._stamped, self._next = time, False, None

    def _restart(self) -> None:
        device = self._device
        device.library.deactivateStream(device.handle, self._stream, 0, 0)
        lead = round(_RESTART_SECONDS * 2**self._failures * device.rate)
        self._start(max(device.ticks() - self._origin, self.timeline.end) + lead)

    def _place(self, stamp: int) -> None:
        """Nothing is lost if a stream begins a little late, or a stamp is rounded the other way."""
        library, rate = self._device.library, self._device.rate
        ticks = library.ticks(stamp, rate)
        time = ticks - self._origin
        if self._next is not None and abs(time - self._next) <= 1:
            return
        fraction = (stamp - library.nanoseconds(ticks, rate)) * 1e-9 * rate
        self._next = None
        if time < self._began - MOST_LOOP_DELAY:  # left over from before a restart
            return
        if not self._stamped:
            self._fraction, self._stamped = fraction, True
            if not self._began and 0 < time <= MOST_LOOP_DELAY:
                self.timeline.put(np.zeros((self._device.channels, time), np.complex64).T, 0)
        elif abs((fraction - self._fraction + 0.5) % 1 - 0.5) > max(0.01, 3e-9 * rate):
            self._restart()
            return
        self._next = time

    def _block(self) -> NDArray[np.complex64]:
        if self._free:
            return self._free.pop()
        block = np.empty((self._device.channels, self.size), np.complex64)
        self._pointers[id(block)] = soapy.row_pointers(block)
        return block

    def _recycle(self, view: Any) -> None:
        if id(view.base) in self._pointers:
            self._free.append(view.base)


class Part(NamedTuple):
    """Rows ``(channels, count)`` of the burst that begins at ``burst``. ``done`` is called once they are free again."""

    rows: NDArray[np.complex64]
    time: int
    burst: int
    last: bool
    done: Callable[[], object]


class Sender:
    """Writes queued parts. ``report(code, burst_time)`` hears of each late or broken burst, perhaps many times over."""

    def __init__(
        self, device: Device, origin: int, clock: Timeline, timeout: float, report: Callable[[int, int], None]
    ) -> None:
        self._device, self._origin, self._stream = device, origin, device.streams[soapy.TX]
        self._clock, self._timeout, self._report = clock, timeout, report
        self._parts: queue.Queue[Part] = queue.Queue(1024)
        self._written: deque[int] = deque(maxlen=1024)
        self._open: int | None = None  # the burst that the device is within
        self._dropped: int | None = None
        self._silence = np.zeros((device.channels, 1), np.complex64)

    def send(self, part: Part) -> None:
        self._clock.raise_failure()
        try:
            self._parts.put(part, timeout=self._timeout)
        except queue.Full:
            raise RunError(f"radio: {self._device.name} took no burst for {self._timeout:g} s") from None

    def run(self, closing: threading.Event) -> None:
        self._closing = closing
        while not closing.is_set():
            try:
                part = self._parts.get(timeout=0.01)
            except queue.Empty:
                self._read_reports()
            else:
                self._take(part)
                part.done()
                if part.last:
                    self._read_reports()

    def _take(self, part: Part) -> None:
        if part.burst == self._dropped:
            return
        late = part.time < self._clock.end
        if self._open is not None and (late or self._open != part.burst):  # it ran dry, or was never finished
            self._write(self._silence, part.time, self._open, True)
        if late:
            self._dropped = part.burst
            self._report(soapy.TIME_ERROR if part.time == part.burst else soapy.UNDERFLOW, part.burst)
        elif part.rows.size or (part.last and self._open is not None):
            self._write(part.rows if part.rows.size else self._silence, part.time, part.burst, part.last)

    def _write(self, rows: NDArray[np.complex64], time: int, burst: int, last: bool) -> None:
        device, library, done = self._device, self._device.library, 0
        deadline = monotonic() + max(time + rows.shape[1] - self._clock.end, 0) / device.rate + self._timeout
        stamp = library.nanoseconds(self._origin + time, device.rate)
        if self._open is None:
            self._written.append(burst)
        while done < rows.shape[1] and not self._closing.is_set():
            flags = c_int(soapy.END_BURST * last | soapy.HAS_TIME * (self._open is None))
            pointers, left = soapy.row_pointers(rows, done), rows.shape[1] - done
            count = library.writeStream(device.handle, self._stream, pointers, left, byref(flags), stamp, soapy.POLL)
            if count in (soapy.TIME_ERROR, soapy.UNDERFLOW):
                self._dropped, self._open = burst, None
                self._report(count, burst)
                return
            if count < 0 and count != soapy.TIMEOUT:
                raise RunError(f"transmitting failed ({library.cause(count)})")
            if count > 0:
                done, self._open = done + count, burst
            elif monotonic() > deadline:
                raise RunError(f"it took no samples for {self._timeout:g} s")
        if last:
            self._open = None

    def _read_reports(self) -> None:
        """Blame each report on the last burst that was due by its time."""
        device, library = self._device, self._device.library
        mask, flags, stamp = c_size_t(), c_int(), c_longlong()
        while self._written and not self._closing.is_set():
            code = library.readStreamStatus(device.handle, self._stream, byref(mask), byref(flags), byref(stamp), 0)
            if code not in (0, soapy.TIME_ERROR, soapy.UNDERFLOW, soapy.CORRUPTION):
                return
            if code and not (code == soapy.UNDERFLOW and device.driver.counts_idling):
                stamped = flags.value & soapy.HAS_TIME
                when = library.ticks(stamp.value, device.rate) - self._origin if stamped else self._clock.end
                self._report(code, next((time for time in reversed(self._written) if time <= when), self._written[0]))
