"""The part of SoapySDR's C interface that the radio uses, through ctypes.

ctypes works from any virtual environment, and releases the interpreter lock during every call.
"""

import ctypes
import ctypes.util
import functools
from ctypes import POINTER, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from dsp_blocks._core import InputError

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)

_CHANNEL = [c_void_p, c_int, c_size_t]  # device, direction, channel
_STREAM = [c_void_p, c_void_p]  # device, stream
_DEVICE_CALLS: dict[str, tuple[Any, list[Any]]] = {
    "lastError": (c_char_p, []),
    "makeStrArgs": (c_void_p, [c_char_p]),
    "unmake": (c_int, [c_void_p]),
    "getNumChannels": (c_size_t, [c_void_p, c_int]),
    "setSampleRate": (c_int, [*_CHANNEL, c_double]),
    "getSampleRate": (c_double, _CHANNEL),
    "setFrequency": (c_int, [*_CHANNEL, c_double, c_void_p]),
    "getFrequency": (c_double, _CHANNEL),
    "setBandwidth": (c_int, [*_CHANNEL, c_double]),
    "setGain": (c_int, [*_CHANNEL, c_double]),
    "hasGainMode": (c_bool, _CHANNEL),
    "setGainMode": (c_int, [*_CHANNEL, c_bool]),
    "setAntenna": (c_int, [*_CHANNEL, c_char_p]),
    "setClockSource": (c_int, [c_void_p, c_char_p]),
    "setTimeSource": (c_int, [c_void_p, c_char_p]),
    "hasHardwareTime": (c_bool, [c_void_p, c_char_p]),
    "getHardwareTime": (c_longlong, [c_void_p, c_char_p]),
    "setHardwareTime": (c_int, [c_void_p, c_longlong, c_char_p]),
    "setupStream": (c_void_p, [c_void_p, c_int, c_char_p, POINTER(c_size_t), c_size_t, c_void_p]),
    "closeStream": (c_int, _STREAM),
    "activateStream": (c_int, [*_STREAM, c_int, c_longlong, c_size_t]),
    "deactivateStream": (c_int, [*_STREAM, c_int, c_longlong]),
    "readStream": (c_int, [*_STREAM, c_void_p, c_size_t, POINTER(c_int), POINTER(c_longlong), c_long]),
    "writeStream": (c_int, [*_STREAM, c_void_p, c_size_t, POINTER(c_int), c_longlong, c_long]),
    "readStreamStatus": (c_int, [*_STREAM, POINTER(c_size_t), POINTER(c_int), POINTER(c_longlong), c_long]),
}


class Library:
    """``SoapySDRDevice_name`` as the attribute ``name``, and the exact conversions between ticks and nanoseconds."""

    def __init__(self, library: ctypes.CDLL) -> None:
        def declare(name: str, result: Any, arguments: list[Any]) -> Any:
            return ctypes.CFUNCTYPE(result, *arguments)((name, library))

        version = declare("SoapySDR_getABIVersion", c_char_p, [])().decode()
        if not version.startswith("0.8"):  # the signature of setupStream differs in 0.7
            raise InputError(f"radio: SoapySDR {version} is installed, and 0.8 is needed; install libsoapysdr0.8")
        self.nanoseconds = declare("SoapySDR_ticksToTimeNs", c_longlong, [c_longlong, c_double])
        self.ticks = declare("SoapySDR_timeNsToTicks", c_longlong, [c_longlong, c_double])
        self._describe = declare("SoapySDR_errToStr", c_char_p, [c_int])
        self._calls = {name: declare(f"SoapySDRDevice_{name}", *types) for name, types in _DEVICE_CALLS.items()}

    def __getattr__(self, name: str) -> Any:
        return self._calls[name]

    def cause(self, code: int = 0) -> str:
        """Why this thread's last call failed, in one line."""
        return " ".join((self.lastError() or self._describe(code)).decode(errors="replace").split())


@functools.cache
def load() -> Library:
    try:
        return Library(ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8"))
    except OSError:
        raise InputError(
            "radio: the SoapySDR library is missing; install it with your device's module, "
            "such as `apt install libsoapysdr0.8 soapysdr0.8-module-uhd` or `brew install soapysdr`"
        ) from None
