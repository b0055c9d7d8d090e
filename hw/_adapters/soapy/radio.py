"""One or more SoapySDR devices as one array."""

import threading
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic, sleep
from typing import Any

from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.soapy import library as soapy
from hw._adapters.soapy.device import Device, Tuning, align_clocks, driver_called, require_pulses
from hw._adapters.soapy.planes import Planes
from hw._adapters.soapy.streams import Part, Receiver, Sender
from hw._radio import Radio, check_shape

_START_SECONDS = 0.25  # for every device to take its timed start


class SoapyRadio(Radio):
    """``devices`` holds SoapySDR's arguments for each device; each gives an equal share of the channels, in order.

    Several devices need a shared reference clock and a shared pulse per second, on which their times are set. Each
    has a thread for either direction. One whose share of a burst is all zeros stays idle, and so goes on listening.
    """

    def __init__(self, devices: Sequence[dict[str, str]], channels: int, tuning: Tuning, timeout: float = 5.0) -> None:
        super().__init__((channels,), tuning.sample_rate)
        if channels % len(devices):
            raise InputError(f"radio: {channels} channels do not divide among {len(devices)} devices; change either")
        if any(device in devices[:number] for number, device in enumerate(devices)):
            raise InputError("radio: a device is listed twice; give each its own value, as in serial=A+B")
        drivers = [driver_called(device["driver"]) for device in devices]
        can_share = all(driver.shares_time for driver in drivers)  # or else ``open`` has the true cause
        if len(devices) > 1 and can_share and not (tuning.clock_source and tuning.time_source):
            raise InputError("radio: several devices need one clock; add clock_source=external,time_source=external")
        self.continues_bursts = not any(driver.pads_bursts for driver in drivers)
        self._arguments, self._tuning, self._timeout = list(devices), tuning, timeout
        share = channels // len(devices)
        self._shares = [slice(first, first + share) for first in range(0, channels, share)]
        self._devices: list[Device] = []
        self._threads: list[threading.Thread] = []

    def open(self) -> None:
        self._blamed: deque[tuple[bool, int]] = deque(maxlen=256)
        self._counting, self._closing = threading.Lock(), threading.Event()
        self._planes: list[Planes] = []
        self._burst, self._burst_end = 0, -1  # of the one that is being given in parts
        try:
            for arguments in self._arguments:
                self._devices.append(device := Device(arguments))
                if len(self._arguments) > 1:
                    require_pulses(device)
                device.tune(self._shares[0].stop, self._tuning)
            if len(self._devices) > 1:
                align_clocks(self._devices)
            self._start()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        if self._threads:
            self._closing.set()
        for thread in self._threads:
            thread.join(self._timeout)
        hung = any(thread.is_alive() for thread in self._threads)
        devices, self._devices, self._threads = self._devices, [], []
        for device in () if hung else devices:  # freeing a device under a call that hangs would crash the process
            device.close()

    def now(self) -> int:
        self._require_open()
        return max(receiver.timeline.end for receiver in self._receivers)

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        self._send(samples, time, time, True)

    def transmit_part(self, samples: NDArray[Any], time: int, last: bool) -> None:
        if not self.continues_bursts:
            return super().transmit_part(samples, time, last)
        if time != self._burst_end:
            self._burst = time
        self._burst_end = -1 if last else time + len(samples)
        return self._send(samples, time, self._burst, last)

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        self._require_open()
        timelines = [receiver.timeline for receiver in self._receivers]
        whole = [timeline.read(out[:, share], time) for timeline, share in zip(timelines, self._shares, strict=True)]
        self.counters.overflows = sum(timeline.losses for timeline in timelines)
        return all(whole)

    def stall(self, seconds: float) -> None:
        device, deadline = self._devices[0], monotonic() + seconds + self._timeout
        end = device.ticks() + seconds * self.sample_rate
        for receiver in self._receivers:
            receiver.reading.clear()
        while device.ticks() < end and monotonic() < deadline:
            sleep(0.01)
        for receiver in self._receivers:
            receiver.reading.set()

    def _start(self) -> None:
        devices = self._devices
        for device in devices:  # first, for a LimeSDR calibrates itself now, and only then starts its clock
            device.demand("to start transmitting", "activateStream", device.streams[soapy.TX], 0, 0, 0)
        origin = devices[0].ticks() + round(_START_SECONDS * self.sample_rate)
        self._receivers = [Receiver(device, origin, self._timeout) for device in devices]
        self._senders = []
        for device, receiver in zip(devices, self._receivers, strict=True):
            self._senders.append(sender := Sender(device, origin, receiver.timeline, self._timeout, self._count_fault))
            for loop in (receiver.run, sender.run):
                work = (loop, device.name, receiver.timeline.fail)
                self._threads.append(threading.Thread(target=self._guard, args=work, name="soapy", daemon=True))
                self._threads[-1].start()
        if any(device.switches for device in devices):
            self.deaf_together = self._shares[0].stop
        elif all(device.driver.known for device in devices):
            self.deaf_together = 1
        self.burst_gap = max(device.packet(soapy.TX) * device.driver.pads_bursts for device in devices)
        self.packet_size = max(receiver.size for receiver in self._receivers)

    def _guard(self, loop: Callable[[threading.Event], None], name: str, fail: Callable[[str], None]) -> None:
        try:
            loop(self._closing)
        except Exception as error:
            fail(f"radio: {name}: {str(error).removeprefix(f'radio: {name} ')}")

    def _send(self, samples: NDArray[Any], time: int, burst: int, last: bool) -> None:
        check_shape(self, samples)
        whole = last and time == burst
        if whole and time < self.now():
            self._count_fault(soapy.TIME_ERROR, time)
            return
        self._require_open()
        planes = next((each for each in self._planes if not each.lent and each.capacity >= len(samples)), None)
        if planes is None:
            self._planes = [each for each in self._planes if each.lent or len(self._planes) < 64]
            self._planes.append(planes := Planes(self.shape[0], len(samples)))
        rows, clipped = planes.fill(samples)
        self.counters.clipped += clipped
        for sender, share in zip(self._senders, self._shares, strict=True):
            if not (whole and _silent(rows[share])):
                planes.lent.append(None)
                sender.send(Part(rows[share], time, burst, last, planes.lent.pop))

    def _require_open(self) -> None:
        if not self._threads:
            raise RunError("radio: it is not open")

    def _count_fault(self, code: int, burst_time: int) -> None:
        """Count a burst once, though every packet of every channel of every device may report it."""
        late = code == soapy.TIME_ERROR
        with self._counting:
            if (late, burst_time) not in self._blamed:
                self._blamed.append((late, burst_time))
                self.counters.late += late
                self.counters.underflows += not late


def _silent(rows: NDArray[Any]) -> bool:
    return not (rows[:, rows.shape[1] // 2 :][:, :1].any() or rows.any())  # one look settles it for most
