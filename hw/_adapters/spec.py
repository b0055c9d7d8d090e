"""From the text of ``--radio`` to a sampled radio."""

import difflib
import functools
import importlib
import math
import runpy
from collections.abc import Callable
from pathlib import Path
from typing import Any

from dsp_blocks._core import InputError
from hw._radio import Radio

_SWITCH = {"yes": True, "true": True, "on": True, "1": True, "no": False, "false": False, "off": False, "0": False}
_DRIVER_KEYS = {"spp": "stream", "buflen": "stream", "latency": "stream", "meta": "stream", "BB": "tune"}


def make_radio(
    spec: str,
    *,
    channels: int,
    sample_rate: float,
    frequency: float,
    record: str | Path | None = None,
    user: int | None = None,
) -> Radio:
    """The sampled radio that ``KIND:KEY=VALUE,...`` describes, not yet open. ``+`` joins the items of a list.

    The kinds are ``air``, ``soapy``, ``zmq``, ``srsran``, ``audio``, ``replay`` and ``python``; docs/adapters.md has
    their keys. ``record`` names a SigMF recording of all that the radio receives. ``user`` says whose radio this is
    (None: the base station's), which only ``air`` needs to know.
    """
    kind, _, text = spec.strip().partition(":")
    kind = kind.lower()
    kinds = {"air": functools.partial(_air, user=user)} | _KINDS
    if kind not in kinds:
        raise InputError(f"radio: the kind {kind!r} is unknown; begin with one of {', '.join(kinds)}, and a colon")
    if channels < 1 or not 0 < sample_rate < math.inf:
        raise InputError(f"radio: {channels} channels at {sample_rate:g} Hz make no radio; give positive numbers")
    if not 0 <= frequency < math.inf:
        raise InputError(f"frequency: {frequency:g} Hz is no carrier; give a number from 0")
    radio = kinds[kind](text, channels, sample_rate, frequency)
    if record is None:
        return radio
    from hw._adapters.sigmf.recorder import Recorder

    return Recorder(radio, record, frequency)


class _Options:
    """The pairs of a spec. A builder takes those it knows; ``rest`` is what remains."""

    def __init__(self, text: str) -> None:
        self.rest: dict[str, str] = {}
        self._known: list[str] = []
        for pair in filter(str.strip, text.split(",")):
            key, equals, value = (part.strip() for part in pair.partition("="))
            if not (key and equals and value):
                raise InputError(f"radio: {pair.strip()!r} is no setting; write KEY=VALUE, with commas between")
            if key in self.rest:
                raise InputError(f"radio: {key} is given twice; give it once, with + between the items of a list")
            self.rest[key] = value

    def take(self, **readers: Callable[[str], Any]) -> dict[str, Any]:
        """The values of those keys that are present. A reader's docstring says what it wants."""
        self._known += readers
        values = {}
        for key in list(self.rest):
            name = key.lower().replace("-", "_")
            if name in readers:
                text = self.rest.pop(key)
                try:
                    values[name] = readers[name](text)
                except (ValueError, KeyError):
                    raise InputError(f"radio: {key}={text} cannot be read; give {readers[name].__doc__}") from None
        return values

    def take_group(self, group: str) -> dict[str, str]:
        """The pairs written ``GROUP.KEY=VALUE``."""
        keys = [key for key in self.rest if key.lower().replace("-", "_").startswith(f"{group}.")]
        return {key.partition(".")[2]: self.rest.pop(key) for key in keys}

    def refuse_rest(self) -> None:
        for key in self.rest:
            choices = difflib.get_close_matches(key, self._known, 1) or self._known
            raise InputError(f"radio: the key {key} is unknown; use {', '.join(choices)}")


def _number(text: str) -> float:
    """a number"""
    if not math.isfinite(float(text)):
        raise ValueError
    return float(text)


def _positive(text: str) -> float:
    """a number above 0 and up to 1e9"""
    if not 0 < float(text) <= 1e9:
        raise ValueError
    return float(text)


def _whole(text: str) -> int:
    """a whole number from 0 to 1000000"""
    if not 0 <= int(text) <= 1_000_000:
        raise ValueError
    return int(text)


def _wholes(text: str) -> list[int]:
    """whole numbers from 0, joined by +"""
    return [_whole(item) for item in text.split("+")]


def _switch(text: str) -> bool:
    """yes or no"""
    return _SWITCH[text.lower()]


def zmq_address(text: str) -> str:
    """a port on this host, HOST:PORT, or ipc://PATH"""
    if text.startswith("ipc://"):
        return text
    host, _, port = text.removeprefix("tcp://").rpartition(":")
    if "/" in host or not (port == "*" or 0 < int(port) < 65536):
        raise ValueError
    return f"tcp://{'127.0.0.1' if host in ('', 'localhost') else host}:{port if port == '*' else int(port)}"


def _addresses(text: str) -> list[str]:
    """ports on this host, or addresses such as HOST:PORT, joined by +"""
    return [zmq_address(item.strip()) for item in text.split("+")]


def _air(text: str, channels: int, sample_rate: float, frequency: float, user: int | None) -> Radio:
    from hw._adapters.air.client import AirRadio

    options = _Options(text)
    settings = options.take(address=zmq_address, timeout=_positive)
    options.refuse_rest()
    return AirRadio(user, channels, sample_rate, **settings)


def _soapy(text: str, channels: int, sample_rate: float, frequency: float) -> Radio:
    from hw._adapters.soapy.device import Tuning
    from hw._adapters.soapy.radio import SoapyRadio

    options = _Options(text)
    tuning = options.take(tx_gain=_number, rx_gain=_number, tx_antenna=str, rx_antenna=str, bandwidth=_positive)
    tuning |= options.take(clock_source=str, time_source=str, lo_offset=_number)
    streams = options.take_group("stream")
    tuning |= {name: streams | options.take_group(name) for name in ("tx_stream", "rx_stream")}
    tuning |= {name: options.take_group(name) for name in ("tune", "setting")}
    timeout = options.take(timeout=_positive)
    if "driver" not in options.rest:  # without it, SoapySDR would search the network with every module
        raise InputError("radio: soapy needs a driver; name it, as in soapy:driver=uhd")
    for key, field in [("rate", "sample_rate"), ("sample_rate",) * 2, ("freq", "frequency"), ("frequency",) * 2]:
        if key in options.rest:
            raise InputError(f"radio: {key} is common to both ends; set {field} in the scenario")
    if "gain" in options.rest:
        raise InputError("radio: gain could mean either direction; use tx_gain and rx_gain")
    for key, group in _DRIVER_KEYS.items():
        if key in options.rest:
            raise InputError(f"radio: a device would ignore {key} there; write {group}.{key}={options.rest[key]}")
    lists = {key: value.split("+") for key, value in options.rest.items()}
    count = max(map(len, lists.values()))
    if any(len(values) not in (1, count) for values in lists.values()):
        raise InputError(f"radio: the lists differ in length; give each key one value, or {count}")
    devices = [{key: values[n % len(values)] for key, values in lists.items()} for n in range(count)]
    return SoapyRadio(devices, channels, Tuning(sample_rate, frequency, **tuning), **timeout)


def _zmq(text: str, channels: int, sample_rate: float, frequency: float, pattern: str | None = None) -> Radio:
    from hw._adapters.zmq_iq.radio import Oversampled, ZmqRadio

    options = _Options(text)
    settings = options.take(tx=_addresses, rx=_addresses, slack=_whole, timeout=_positive)
    settings |= options.take(base_srate=_positive) if pattern else options.take(pattern=str.lower, tags=_switch)
    options.refuse_rest()
    wire_rate = settings.pop("base_srate", sample_rate)
    settings |= {"pattern": pattern} if pattern else {}
    wire = ZmqRadio(settings.pop("tx", []), settings.pop("rx", []), channels, wire_rate, **settings)
    return wire if wire_rate == sample_rate else Oversampled(wire, sample_rate)


def _audio(text: str, channels: int, sample_rate: float, frequency: float) -> Radio:
    from hw._adapters.audio.radio import AudioRadio

    options = _Options(text)
    settings = options.take(
        device=str, audio_rate=_whole, inputs=_wholes, outputs=_wholes, latency=_whole, timeout=_positive
    )
    options.refuse_rest()
    return AudioRadio(channels, sample_rate, frequency, **settings)


def _replay(text: str, channels: int, sample_rate: float, frequency: float) -> Radio:
    from hw._adapters.sigmf.replay import Replay

    if not text:
        raise InputError("radio: replay needs a recording; name it, as in replay:capture.sigmf-meta")
    return Replay(Path(text).expanduser(), channels, sample_rate)


def _python(text: str, channels: int, sample_rate: float, frequency: float) -> Radio:
    target, _, pairs = text.partition(",")
    source, _, name = target.strip().rpartition(":")
    if not source or (source.startswith(".") and not source.endswith(".py")):
        raise InputError("radio: python needs a file or module, and a class; write python:my_radio.py:MyRadio")
    try:
        names = runpy.run_path(source) if source.endswith(".py") else vars(importlib.import_module(source))
    except (OSError, ImportError) as error:
        raise InputError(f"radio: cannot load {source} ({error}); check its name, and install what it needs") from None
    if name not in names:
        raise InputError(f"radio: {source} has no {name}; name your Radio class")
    try:
        radio = names[name](channels=channels, sample_rate=sample_rate, frequency=frequency, **_Options(pairs).rest)
    except TypeError as error:
        raise InputError(f"radio: {error}; {name} must take channels, sample_rate, frequency and your keys") from None
    except ValueError as error:
        raise InputError(f"radio: {name} refuses its settings ({error}); check their values") from None
    if not isinstance(radio, Radio):
        raise InputError(f"radio: {name} makes no Radio; derive it from hw.Radio")
    return radio


_KINDS: dict[str, Callable[[str, int, float, float], Radio]] = {
    "soapy": _soapy,
    "zmq": _zmq,
    "srsran": functools.partial(_zmq, pattern="srsran"),
    "audio": _audio,
    "replay": _replay,
    "python": _python,
}
