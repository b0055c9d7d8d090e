"""Calibrating an array at the start, and keeping it so while it is on the air."""

import dataclasses
import math
from collections import Counter
from typing import Any

import numpy as np

from dsp_blocks._core import InputError, RunError
from dsp_blocks._ofdm import ratio_errors
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._modem.calibration import UNNAMED, Calibration, Setup
from hw._modem.end import MOST_MISSED, check_fit
from hw._modem.sounding import POOR_DB, Fault, Sounding
from hw._radio import Radio, Recorded

_WORST_DB = -10  # of the error
_CHANGED_DB = -20  # between two calibrations, to be worth telling
_ATTEMPTS = {Fault.LATE: 5, Fault.LOST: 20, Fault.LOUD: 5}  # at one burst
_MOST_FAULTS = 10  # frames, of a measurement on the air
_BATCH_SAMPLES = 2**15  # that are handed to the radio at once
_CHECK_SECONDS, _CHECK_SHARE = 5.0, 0.01  # drift is looked for this often, if it takes no more of the frames
_MOST_HASTE = 4  # times as often, while there is drift
_REST_SECONDS = 0.5  # at least, between measurements that overflows call for
_MOST_NOTES = 10_000


def calibrate(scenario: Scenario, radio: Radio, name: str = UNNAMED, lead: float = 0.1) -> Calibration:
    """Calibrate the open sampled ``radio`` of an array: each antenna sends in turn, and the others listen.

    Bursts are handed over ``lead`` seconds ahead. ``RunError`` says so if the error is above −10 dB.
    """
    check_fit(scenario, radio, scenario.antennas)
    if not 0 <= lead <= 10:
        raise InputError(f"lead: {lead:g} is out of range; give 0 to 10 seconds")
    layout, setup, ahead = layout_of(scenario), Setup.of(scenario, name), math.ceil(lead * radio.sample_rate)

    def measured() -> Calibration:
        if failure := _measure(sounding := Sounding(layout, radio, setup), radio, ahead):
            raise RunError(f"calibration: {failure}")
        return sounding.result()

    calibration = measured()
    if calibration.error_db > POOR_DB:  # users of an earlier run send on until they miss the beacon
        _wait(radio, (MOST_MISSED + 3) * layout.cycle)
        calibration = min(calibration, measured(), key=lambda each: each.error_db)
    if calibration.error_db > _WORST_DB:
        raise RunError(f"calibration: {_failure(calibration)}")
    return calibration


def _measure(sounding: Sounding, radio: Radio, lead: int) -> str:
    """Send every burst, or return why one cannot be.

    After a fault, fewer are handed over at once: a radio may have room for no more than one.
    """
    batch, faults = max(_BATCH_SAMPLES // sounding.step, 1), Counter[Fault]()
    while left := sounding.left:
        first, sender = -(-(radio.now() + lead) // sounding.step) * sounding.step, sounding.sender
        fault = sounding.sound(first, first + batch * sounding.step)
        if sounding.left < left:
            faults = Counter({Fault.LOUD: faults[Fault.LOUD]})
        if fault:
            batch, faults[fault] = max(batch // 8, 1), faults[fault] + 1
            lead = 2 * lead + sounding.step if fault is Fault.LATE and faults[fault] > 1 else lead
            if faults[fault] == _ATTEMPTS[fault]:
                return f"after {faults.total()} tries, the burst of antenna {sender} {fault.value}"
    return ""


def _wait(radio: Radio, samples: int) -> None:
    radio.receive(np.empty((1, *radio.shape), np.complex64), radio.now() + samples)


def _failure(calibration: Calibration) -> str:
    return f"the error is {calibration.error_db:.0f} dB: {calibration.caveat}"


class Calibrator:
    """Follows the scenario's ``calibration`` for the array on ``radio``. ``notes`` gathers what a user should be told.

    On the air it measures again after each overflow, which may have restarted a receiver, and now and then for
    drift. For that it takes over the downlink of a few frames, when the users are silent. A saved calibration is
    tested in the same way, but only an overflow replaces it.
    """

    def __init__(self, scenario: Scenario, radio: Radio, name: str = UNNAMED) -> None:
        self._scenario, self._radio, self._name = scenario, radio, name
        self._layout, self._setup = layout_of(scenario), Setup.of(scenario, name)
        self._saved = scenario.calibration not in ("auto", "off")
        self.calibration = Calibration.load(scenario.calibration, scenario, name) if self._saved else None
        self.loop_delay = self.calibration.loop_delay if self.calibration else 0
        self.notes: list[str] = []
        self._sounding: Sounding | None = None
        self._recalibrations = self._frames = self._frames_in_all = self._faults = self._overflows = 0
        self._for_overflow = False  # why the latest measurement began
        self._overflowed = False  # since the latest measurement that succeeded
        self._rested = self._check = 0  # the times after which an overflow, and drift, are attended to
        self._haste = 1 if self._saved else _MOST_HASTE  # until the drift is known to be slow

    def open(self) -> None:
        """Call this once the radio is open."""
        radio = self._radio
        if isinstance(radio, Recorded) and radio.soundings_end is not None:
            self.calibration = None
            if self._scenario.calibration == "auto":
                radio.receive(np.empty((1, *radio.shape), np.complex64), radio.soundings_end - 1)
                self._note("the recording's calibration is of an earlier kind, and is skipped")
        elif self._scenario.calibration == "auto":
            self.calibration = calibration = calibrate(self._scenario, radio, self._name)
            self.loop_delay = calibration.loop_delay
            verdict = ", which is poor" if calibration.error_db > POOR_DB else ""
            caveat = f"; {calibration.caveat}" if calibration.caveat else ""
            self._note(f"calibrated to {calibration.error_db:.0f} dB{verdict}{caveat}")
            bursts = Sounding(self._layout, radio, self._setup)
            self._schedule(radio.now(), 2 * bursts.left * bursts.step // self._layout.period + 1)
        self._overflows = radio.counters.overflows

    def due(self, time: int) -> bool:
        """Whether the frame that begins at ``time`` is to give its downlink to ``sound``."""
        if self._sounding is None and self.calibration is not None and self._setup.antennas > 1:
            overflows = self._radio.counters.overflows
            if time >= self._check or (overflows != self._overflows and time >= self._rested):
                self._for_overflow = overflows != self._overflows
                self._overflowed |= self._for_overflow
                self._overflows, self._frames, self._faults = overflows, 0, 0
                try:
                    self._sounding = Sounding(self._layout, self._radio, self._setup)
                except InputError:  # only a saved calibration gets this far with an array that cannot hear itself
                    self._note("the saved calibration cannot be tested, for the array cannot hear itself")
                    self._check = self._rested = 2**62
        return self._sounding is not None

    def sound(self, first: int, end: int) -> None:
        """Go on with the measurement between two times, in which no user sends. It returns at about ``end``."""
        sounding, radio = self._sounding, self._radio
        assert sounding is not None
        self._frames += 1
        self._frames_in_all += 1
        if end - first < 2 * sounding.step:  # no burst fits in the downlink: go off the air until the users are silent
            _wait(radio, (MOST_MISSED + 3) * self._layout.cycle)
            failure = _measure(sounding, radio, self._layout.period + round(0.01 * radio.sample_rate))
            end = radio.now()
            self._frames = (end - first) // self._layout.period
        else:
            fault = sounding.sound(first, end)
            self._faults += fault is not None
            if sounding.left and self._faults < _MOST_FAULTS:
                return
            failure = f"the burst of antenna {sounding.sender} {fault.value}" if fault else ""
        self._sounding = None
        if failure:
            self._note(f"could not recalibrate: {failure}")
        self._schedule(end, self._frames, failed=bool(failure) or not self._conclude(sounding.result()))

    def status(self) -> dict[str, Any]:
        return {
            "calibration_error_db": self.calibration and self.calibration.error_db,
            "calibration_caveat": (self.calibration and self.calibration.caveat) or None,
            "recalibrations": self._recalibrations,
            "calibration_frames": self._frames_in_all,
            "loop_delay": self.loop_delay,
        }

    def _conclude(self, new: Calibration) -> bool:
        """Take up a measurement. False if it was of no use."""
        old = self.calibration
        assert old is not None
        if new.error_db > _WORST_DB:
            self._note(f"the calibration can no longer be vouched for: {_failure(new)}")
            self.calibration = dataclasses.replace(old, antenna_error_db=new.antenna_error_db, caveat=new.caveat)
            return False
        changes = 10 * np.log10(np.clip(ratio_errors(old.ratios, new.ratios), 1e-15, 1)).round(3)
        tested = dataclasses.replace(old, antenna_error_db=changes)
        changed = tested.error_db > max(_CHANGED_DB, new.error_db + 6)
        if self._saved and not self._overflowed:
            if changed and tested.error_db > old.error_db + 3:
                self._note(f"the saved calibration is now off by {tested.error_db:.0f} dB; use --calibration auto")
            self.calibration = tested if changed or old.error_db > _WORST_DB else old
            return True
        if not (changed or self._overflowed) and new.error_db > old.error_db + 6:  # something disturbed it
            return True
        if changed or self._overflowed:
            cause = "an overflow" if self._overflowed else "drift"
            self._note(f"recalibrated after {cause}: the error was {tested.error_db:.0f} dB, and is {new.error_db:.0f}")
        if not self._overflowed:
            self._haste = min(2 * self._haste, _MOST_HASTE) if changed else max(self._haste // 2, 1)
        self.calibration, self._saved, self._overflowed = new, False, False
        self._recalibrations += 1
        return True

    def _schedule(self, time: int, frames: int, failed: bool = False) -> None:
        """Set the next measurement's time, when the last took so many ``frames``."""
        rate, spent = self._radio.sample_rate, frames * self._layout.period
        rested = time + max(round(_REST_SECONDS * rate), 4 * spent)
        self._rested = rested if self._for_overflow else time
        usual = time + round(max(_CHECK_SECONDS * rate, spent / _CHECK_SHARE) / self._haste)
        self._check = rested if failed and (self._overflowed or not self._saved) else usual

    def _note(self, text: str) -> None:
        if len(self.notes) < _MOST_NOTES:
            self.notes.append(text)
