"""A device's transmit stream."""

import queue
import threading
from collections import deque
from collections.abc import Callable
from ctypes import byref, c_int, c_longlong, c_size_t
from time import monotonic
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import RunError
from hw._adapters.soapy import library as soapy
from hw._adapters.soapy.device import Device
from hw._radio import Timeline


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
