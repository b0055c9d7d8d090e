"""An array's reciprocity calibration, and its file."""

import math
import os
import re
from dataclasses import dataclass
from typing import Annotated, Any, Self

import msgspec
import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._files import read_text
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario

FORMAT, VERSION = "pilotless calibration", 1
UNNAMED = "radio"  # the name of a radio that was not made from a --radio text
_MOST_BANDS = 16

_Part = Annotated[float, msgspec.Meta(ge=-1e3, le=1e3)]
_Decibels = Annotated[float, msgspec.Meta(ge=-300, le=30)]


class Setup(msgspec.Struct, frozen=True):
    """What a calibration belongs to."""

    radio: str
    antennas: int
    sample_rate: float
    frequency: float
    fft_size: int
    subcarriers: int

    @classmethod
    def of(cls, scenario: Scenario, name: str) -> Self:
        layout = layout_of(scenario)
        return cls(
            name, scenario.antennas, scenario.sample_rate, scenario.frequency, layout.fft_size, layout.subcarriers
        )


class _Header(msgspec.Struct):
    format: str
    version: Annotated[int, msgspec.Meta(ge=1)]


class _File(_Header):
    setup: Setup
    antenna_error_db: list[_Decibels]
    ratios: list[list[tuple[_Part, _Part]]]
    loop_delay: Annotated[int, msgspec.Meta(ge=-1000, le=1000)] = 0


@dataclass(frozen=True, eq=False)
class Calibration:
    """``ratios[band, antenna]`` is the transmit over the receive response, in equal bands of the used subcarriers.

    ``antenna_error_db`` is each antenna's error power relative to its ratio, as a later, independent measurement
    found it. ``loop_delay`` is the samples from a burst's time to its arrival at the array's own receivers.
    ``caveat`` says why the error is high, or else what the measurement could not show, if anything.
    """

    setup: Setup
    ratios: Array
    antenna_error_db: Array
    loop_delay: int = 0
    caveat: str = ""

    @property
    def error_db(self) -> float:
        """The quality figure: the antennas' mean error power. About this share of a beam's power goes astray."""
        return 10 * math.log10(np.mean(10 ** (self.antenna_error_db / 10)))

    def at(self, frequencies: Array) -> Array:
        """The ratios on the used subcarriers, ``(subcarriers, antennas)``: linear in level and phase between bands."""
        centres = np.array([band.mean() for band in np.array_split(frequencies, len(self.ratios))])
        logarithm = np.log(np.abs(self.ratios) + 1e-6) + 1j * np.unwrap(np.angle(self.ratios), axis=0)
        below = np.clip(np.searchsorted(centres, frequencies) - 1, 0, len(centres) - 2)
        share = ((frequencies - centres[below]) / np.diff(centres)[below])[:, None]
        return np.exp(logarithm[below] * (1 - share) + logarithm[below + 1] * share).astype(np.complex64)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write it as JSON."""
        pairs = np.stack([self.ratios.real, self.ratios.imag], axis=-1).round(7).tolist()
        errors = self.antenna_error_db.tolist()
        content = msgspec.json.encode(_File(FORMAT, VERSION, self.setup, errors, pairs, self.loop_delay))
        try:
            with open(path, "wb") as file:
                file.write(content + b"\n")
        except OSError as error:
            raise InputError(f"{path}: cannot be written ({error.strerror}); give another name") from None

    @classmethod
    def load(cls, path: str | os.PathLike[str], scenario: Scenario, name: str = UNNAMED) -> Self:
        """Read a file, and refuse it unless it was made for this scenario's array on the radio called ``name``."""
        if not os.path.exists(path):
            raise InputError(
                f"calibration: there is no file {path}; give auto, off, or what `pilotless calibrate` saved"
            )
        text, again = read_text(path, 2**22), "run `pilotless calibrate` again"
        try:
            content = _plain_keys(msgspec.json.decode(text))
            header = msgspec.convert(content, _Header, strict=False)
            if header.format.strip().lower() != FORMAT:
                raise msgspec.ValidationError(f"its format is {header.format[:40]!r}")
            if header.version > VERSION:
                raise InputError(f"calibration: this release reads version {VERSION}, not {header.version}; upgrade")
            saved = msgspec.convert(content, _File, strict=False)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"calibration: {path} is no calibration file ({error}); {again}") from None
        wanted = Setup.of(scenario, name)
        for key, value in msgspec.structs.asdict(wanted).items():
            if (found := getattr(saved.setup, key)) != value:
                raise InputError(f"calibration: {path} was made with {key} {found!r}, not {value!r}; {again}")
        lengths = {len(saved.antenna_error_db), *map(len, saved.ratios)}
        if lengths != {wanted.antennas} or len(saved.ratios) != band_count(wanted.subcarriers):
            raise InputError(f"calibration: {path} lacks some antennas or bands, or has too many; {again}")
        ratios = np.array(saved.ratios).view(complex)[..., 0]
        return cls(wanted, ratios, np.array(saved.antenna_error_db), saved.loop_delay)


def band_count(subcarriers: int) -> int:
    return min(_MOST_BANDS, subcarriers // 4)


def _plain_keys(value: Any) -> Any:
    """Parsed JSON with the keys of its objects as we spell them, whatever their letter case."""
    if not isinstance(value, dict):
        return value
    plain = {re.sub(r"[ -]", "_", key.strip().lower()): _plain_keys(each) for key, each in value.items()}
    if len(plain) < len(value):
        raise msgspec.ValidationError("a key is there twice, in two spellings")
    return plain
