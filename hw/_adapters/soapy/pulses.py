"""Setting several devices' clocks alike, on a shared pulse per second."""

from time import monotonic, sleep

from dsp_blocks._core import InputError
from hw._adapters.soapy.device import Device

_SECOND = 10**9  # nanoseconds
_LONGEST_WAIT = 30.0  # of the host's seconds, in case a device's clock stands still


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
