"""The part of SoapySDR's C interface that the radio uses, through ctypes.

ctypes works from any virtual environment, and releases the interpreter lock during every call.
"""

import ctypes
import ctypes.util
import functools
from ctypes import POINTER, byref, c_bool, c_char_p, c_double, c_int, c_long, c_longlong, c_size_t, c_void_p
from typing import Any

from numpy.typing import NDArray

from dsp_blocks._core import InputError

TX, RX = 0, 1
END_BURST, HAS_TIME = 2, 4
TIMEOUT, STREAM_ERROR, CORRUPTION, OVERFLOW, NOT_SUPPORTED, TIME_ERROR, UNDERFLOW = range(-1, -8, -1)
POLL = 50_000  # microseconds that a read or write may wait


class _Range(ctypes.Structure):
    _fields_ = (("minimum", c_double), ("maximum", c_double), ("step", c_double))


class _Keywords(ctypes.Structure):
    _fields_ = (("size", c_size_t), ("keys", POINTER(c_char_p)), ("values", POINTER(c_char_p)))


_COUNT = POINTER(c_size_t)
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
    "getFrequencyComponent": (c_double, [*_CHANNEL, c_char_p]),
    "getSampleRateRange": (POINTER(_Range), [*_CHANNEL, _COUNT]),
    "getFrequencyRange": (POINTER(_Range), [*_CHANNEL, _COUNT]),
    "getGainRange": (_Range, _CHANNEL),
    "listAntennas": (POINTER(c_char_p), [*_CHANNEL, _COUNT]),
    "listClockSources": (POINTER(c_char_p), [c_void_p, _COUNT]),
    "listTimeSources": (POINTER(c_char_p), [c_void_p, _COUNT]),
    "listSensors": (POINTER(c_char_p), [c_void_p, _COUNT]),
    "readSensor": (c_void_p, [c_void_p, c_char_p]),
    "writeSetting": (c_int, [c_void_p, c_char_p, c_char_p]),
    "getStreamMTU": (c_size_t, _STREAM),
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
        self._free = declare("SoapySDR_free", None, [c_void_p])
        self._free_names = declare("SoapySDRStrings_clear", None, [c_void_p, c_size_t])
        self._calls = {name: declare(f"SoapySDRDevice_{name}", *types) for name, types in _DEVICE_CALLS.items()}

    def __getattr__(self, name: str) -> Any:
        return self._calls[name]

    def names(self, call: str, *arguments: Any) -> list[str]:
        """What a call that lists names returns."""
        found = self._calls[call](*arguments, byref(count := c_size_t()))
        names = [name.decode(errors="replace") for name in found[: count.value]] if found else []
        self._free_names(byref(found), len(names))
        return names

    def ranges(self, call: str, *arguments: Any) -> list[tuple[float, float]]:
        found = self._calls[call](*arguments, byref(count := c_size_t()))
        ranges = [(each.minimum, each.maximum) for each in found[: count.value]] if found else []
        self._free(found)
        return ranges

    def text(self, call: str, *arguments: Any) -> str:
        found = self._calls[call](*arguments)
        text = ctypes.string_at(found).decode(errors="replace") if found else ""
        self._free(found)
        return text

    def cause(self, code: int = 0) -> str:
        """Why this thread's last call failed, in one line."""
        return " ".join((self.lastError() or self._describe(code)).decode(errors="replace").split())


def keywords(arguments: dict[str, str]) -> Any:
    """A pointer to SoapySDR's form of them, which owns its memory."""
    keys, values = ((c_char_p * len(arguments))(*map(str.encode, each)) for each in (arguments, arguments.values()))
    return ctypes.pointer(_Keywords(len(arguments), keys, values))


def row_pointers(rows: NDArray[Any], skipped: int = 0) -> Any:
    first = rows.ctypes.data + skipped * rows.itemsize
    return (c_void_p * len(rows))(*(first + row * rows.strides[0] for row in range(len(rows))))


@functools.cache
def load() -> Library:
    try:
        return Library(ctypes.CDLL(ctypes.util.find_library("SoapySDR") or "libSoapySDR.so.0.8"))
    except OSError:
        raise InputError(
            "radio: the SoapySDR library is missing; install it with your device's module, "
            "such as `apt install libsoapysdr0.8 soapysdr0.8-module-uhd` or `brew install soapysdr`"
        ) from None
