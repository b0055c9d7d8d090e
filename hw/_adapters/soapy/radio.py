"""One or more SoapySDR devices as one array."""

import threading
from collections import deque
from collections.abc import Sequence
from time import monotonic, sleep
from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError, RunError
from hw._adapters.soapy import library as soapy
from hw._adapters.soapy.device import Device, Tuning
from hw._radio import Radio, check_shape, full_scale_copy

_START_SECONDS = 0.25  # for every device to take its timed start


class SoapyRadio(Radio):
    """``devices`` holds one SoapySDR argument string a device; each gives an equal share of the channels, in order.

    Several devices need a shared reference clock and a shared pulse per second, on which their times are zeroed.
    """

    def __init__(self, devices: Sequence[str], channels: int, tuning: Tuning, timeout: float = 5.0) -> None:
        super().__init__((channels,), tuning.sample_rate)
        if channels % len(devices):
            raise InputError(f"radio: {channels} channels do not divide among {len(devices)} devices; change either")
        if len(set(devices)) < len(devices):
            raise InputError("radio: a device is listed twice; give each its own value, as in serial=A+B")
        if len(devices) > 1 and not (tuning.clock_source and tuning.time_source):
            raise InputError("radio: several devices need one clock; add clock_source=external,time_source=external")
        self._arguments = list(devices)
        self._share = channels // len(devices)
        self._tuning = tuning
        self._timeout = timeout
        self._devices: list[Device] = []

    def open(self) -> None:
        self._blamed: deque[tuple[bool, int]] = deque(maxlen=256)
        self._counting = threading.Lock()
        try:
            for arguments in self._arguments:
                self._devices.append(Device(arguments, self._timeout, self._count_fault))
                self._devices[-1].tune(self._share, self._tuning)
            if len(self._devices) > 1:
                self._align_clocks()
            origin = self._devices[0].hardware_time() + round(_START_SECONDS * self.sample_rate)
            for device in self._devices:
                device.start(origin)
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        while self._devices:
            self._devices.pop().close()

    def now(self) -> int:
        return max(device.timeline.end for device in self._open_devices())

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        if time < self.now():
            self._count_fault(soapy.TIME_ERROR, time)
            return
        rows = np.ascontiguousarray(full_scale_copy(self, samples).T)
        for device, share in zip(self._devices, np.split(rows, len(self._devices)), strict=True):
            device.send(share, time)

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        devices = self._open_devices()
        shares = np.split(out, len(devices), axis=1)
        whole = [device.timeline.read(share, time) for device, share in zip(devices, shares, strict=True)]
        self.counters.overflows = sum(device.timeline.losses for device in devices)
        return all(whole)

    def _open_devices(self) -> list[Device]:
        if not self._devices:
            raise RunError("radio: it is not open")
        return self._devices

    def _count_fault(self, code: int, burst_time: int) -> None:
        """Count a burst once, though every packet of every channel of every device may report it."""
        late = code == soapy.TIME_ERROR
        with self._counting:
            if (late, burst_time) not in self._blamed:
                self._blamed.append((late, burst_time))
                self.counters.late += late
                self.counters.underflows += not late

    def _align_clocks(self) -> None:
        """Just after one pulse, tell every device to zero its time at the next; then see that they agree."""
        for _ in range(3):  # a pulse may fall between two devices' commands, or their answers
            self._await_pulse()
            for device in self._devices:
                device.zero_at_next_pulse()
            self._await_pulse()
            first, *others = [device.hardware_time(b"PPS") for device in self._devices]
            strays = [device.name for device, time in zip(self._devices[1:], others, strict=True) if time != first]
            if not strays:
                return
        raise InputError(f"radio: {strays[0]} does not follow the first device's time; check its PPS cable")

    def _await_pulse(self) -> None:
        device = self._devices[0]
        last, deadline = device.hardware_time(b"PPS"), monotonic() + 1.5
        while device.hardware_time(b"PPS") == last:
            if monotonic() > deadline:
                raise InputError(f"radio: {device.name} sees no pulse per second; check its PPS cable and time_source")
            sleep(0.005)
