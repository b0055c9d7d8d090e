"""Over-the-air reciprocity calibration of an array, and its file."""

import math
import os
from dataclasses import dataclass
from typing import Annotated, Self

import msgspec
import numpy as np

from dsp_blocks._core import Array, InputError, RunError
from dsp_blocks._files import read_text
from dsp_blocks._ofdm import Layout, chain_ratios, ratio_errors
from dsp_blocks._scenario import Scenario
from hw._modem.modem import FULL_SCALE, MOST_MISSED, check_fit
from hw._radio import Radio

FORMAT, VERSION = "pilotless calibration", 1
UNNAMED = "radio"  # the name of a radio that was not made from a --radio text
_DOUBTFUL_ERROR_DB, _WORST_ERROR_DB = -25, -10
_MOST_BANDS = 16
_REPEATS = 4  # of the sounding symbol, in each of two independent halves
_LATE, _LOST = "is late; lower sample_rate", "is lost on receipt; lower sample_rate"
_LOUD = "overloads its neighbours; lower the gains"
_ATTEMPTS = {_LATE: 5, _LOST: 20, _LOUD: 5}  # by what goes wrong with a burst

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
        layout = Layout(scenario)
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


@dataclass(frozen=True, eq=False)
class Calibration:
    """``ratios[band, antenna]`` is the transmit over the receive response, in equal bands of the used subcarriers.

    ``antenna_error_db`` is each antenna's error power relative to its ratio, from two independent measurements.
    """

    setup: Setup
    ratios: Array
    antenna_error_db: Array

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
        content = msgspec.json.encode(_File(FORMAT, VERSION, self.setup, self.antenna_error_db.tolist(), pairs))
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
            header = msgspec.json.decode(text, type=_Header, strict=False)
            if header.format != FORMAT:
                raise msgspec.ValidationError(f"its format is {header.format[:40]!r}")
            if header.version > VERSION:
                raise InputError(f"calibration: this release reads version {VERSION}, not {header.version}; upgrade")
            saved = msgspec.json.decode(text, type=_File, strict=False)
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"calibration: {path} is no calibration file ({error}); {again}") from None
        wanted = Setup.of(scenario, name)
        for key, value in msgspec.structs.asdict(wanted).items():
            if (found := getattr(saved.setup, key)) != value:
                raise InputError(f"calibration: {path} was made with {key} {found!r}, not {value!r}; {again}")
        lengths = {len(saved.antenna_error_db), *map(len, saved.ratios)}
        if lengths != {wanted.antennas} or len(saved.ratios) != _bands(wanted.subcarriers):
            raise InputError(f"calibration: {path} lacks some antennas or bands, or has too many; {again}")
        return cls(wanted, np.array(saved.ratios).view(complex)[..., 0], np.array(saved.antenna_error_db))


def calibrate(scenario: Scenario, radio: Radio, name: str = UNNAMED, lead: float = 0.1) -> Calibration:
    """Calibrate the open sampled ``radio`` of an array: each antenna sends in turn, and the others listen.

    Bursts are handed over ``lead`` seconds ahead. ``RunError`` says so if the error is above −10 dB.
    """
    check_fit(scenario, radio, scenario.antennas)
    if not 0 <= lead <= 10:
        raise InputError(f"lead: {lead:g} is out of range; give 0 to 10 seconds")
    layout, setup, ahead = Layout(scenario), Setup.of(scenario, name), math.ceil(lead * radio.sample_rate)
    calibration = _measure(layout, radio, setup, ahead)
    if calibration.error_db > _DOUBTFUL_ERROR_DB:  # users of an earlier run send on until they miss the beacon
        for _ in range(MOST_MISSED + 3):
            radio.receive(np.empty((1, *radio.shape), np.complex64), radio.now() + layout.period)
        calibration = min(calibration, _measure(layout, radio, setup, ahead), key=lambda each: each.error_db)
    if calibration.error_db > _WORST_ERROR_DB:
        raise RunError(
            f"calibration: the error is {calibration.error_db:.0f} dB, and worst at antenna "
            f"{calibration.antenna_error_db.argmax()}; each antenna must hear and be heard by another, "
            "so check the cables or raise the gains"
        )
    return calibration


def _measure(layout: Layout, radio: Radio, setup: Setup, lead: int) -> Calibration:
    antennas = setup.antennas
    bands = np.array_split(np.arange(layout.subcarriers), _bands(layout.subcarriers))
    heard, undo = np.empty((2, len(bands), antennas, antennas), np.complex64), None
    for sender in range(antennas):
        responses = _sound(layout, radio, sender, lead)
        if undo is None:  # the radio's own delay from sending to receiving would blur the sums over a band
            slope = np.angle(np.vdot(responses[:, :-1], responses[:, 1:]))
            undo = np.exp(-1j * slope * layout.frequencies)[:, None]
        heard[..., sender] = np.add.reduceat(responses * undo, [band[0] for band in bands], axis=1)
    errors = ratio_errors(chain_ratios(heard[0]), chain_ratios(heard[1]))
    errors[~heard.any(axis=(0, 1, 2)) & (antennas > 1)] = 1  # digital silence agrees with itself
    return Calibration(setup, chain_ratios(heard.sum(axis=0)), (10 * np.log10(errors + 1e-15)).round(2))


def _bands(subcarriers: int) -> int:
    return min(_MOST_BANDS, subcarriers // 4)


def _sound(layout: Layout, radio: Radio, sender: int, lead: int) -> Array:
    """Two measurements of what the other antennas hear of one, ``(2, subcarriers, antennas)``.

    The symbol is repeated with one to spare at each end, so the radio may be early or late by a whole FFT.
    """
    size, sequence, level = layout.fft_size, layout.sequence("sounding")[:, None], layout.unit
    symbol = layout.modulate(sequence[None])[layout.prefix :, 0]
    burst = np.zeros(((2 * _REPEATS + 2) * size, *radio.shape), np.complex64)
    samples, faults = np.empty_like(burst), []
    while True:
        burst[:, sender] = np.resize(level * symbol, len(burst))
        time, late = radio.now() + lead, radio.counters.late
        radio.transmit(burst, time)
        whole = radio.receive(samples, time)
        samples[:, sender] = 0
        if radio.counters.late > late:
            fault, lead = _LATE, 2 * lead + size
        elif not (whole and np.isfinite(samples).all()):
            fault = _LOST
        elif np.abs(samples.view(np.float32)).max() >= FULL_SCALE:
            fault, level = _LOUD, level / 2
        else:
            halves = samples[size:-size].reshape(2, _REPEATS, size, -1).mean(axis=1)
            return np.fft.fft(halves, axis=1)[:, layout.frequencies] * sequence.conj() / level
        faults.append(fault)
        if faults.count(fault) == _ATTEMPTS[fault]:
            raise RunError(f"calibration: after {len(faults)} tries, the burst of antenna {sender} {fault}")
