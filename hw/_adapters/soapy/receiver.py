"""A device's receive stream, kept going and on the sample grid."""

import threading
from ctypes import byref, c_int, c_longlong
from typing import Any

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
