"""Holding a radio to its promises, and measuring how quickly it can answer."""

import copy
import math
from dataclasses import dataclass, field

import numpy as np

from dsp_blocks._core import InputError
from hw._checks.bench import PROBE, SEARCH, Bench, fault_of, find
from hw._checks.promises import CHECKS
from hw._radio import Radio

_TRIALS = 8  # in a row, of answering in time


@dataclass
class Survey:
    """``faults`` maps each promise to its fault, or to None. The rest are None where they could not be measured.

    ``reaction`` is how long after a received sample a burst can leave that was handed over on its receipt.
    """

    faults: dict[str, str | None]
    loop_delay: int | None = None  # in samples, as the next two
    packet_size: int | None = None
    reaction: int | None = None
    calibration_error_db: float | None = None
    notes: list[str] = field(default_factory=list)


def check_radio(radio: Radio, lead: float = 0.1) -> dict[str, str | None]:
    """Open ``radio``, hold it to the promises of ``Radio``, and close it. Maps each promise to its fault, or to None.

    Every transmit channel must reach some receive channel, by cable or through the air, 10 dB or more above the
    noise. Bursts are scheduled ``lead`` seconds ahead. A check is repeated, a few times, if the radio's own counters
    say that it was disturbed, as happens on a busy host.
    """
    return survey_radio(radio, lead, timed=False).faults


def survey_radio(radio: Radio, lead: float = 0.1, timed: bool = True) -> Survey:
    """``check_radio`` with what it learned. If ``timed``, bursts are then sent ever later, to find the reaction."""
    if not 0 < lead <= 10:
        raise InputError(f"lead: {lead:g} s is out of range; give above 0 and up to 10")
    survey = Survey({"the constructor only keeps settings": fault_of(lambda: copy.deepcopy(radio))})
    radio.open()
    try:
        bench = Bench(radio, math.ceil(lead * radio.sample_rate))
        survey.faults |= {promise: bench.run(check) for promise, check in CHECKS.items()}
        survey.loop_delay, survey.packet_size = bench.delay, radio.packet_size
        if bench.calibration:
            survey.calibration_error_db = bench.calibration.error_db
        if any(survey.faults.values()):
            return survey
        if bench.calibration and bench.calibration.caveat:
            survey.notes.append(f"the calibration: {bench.calibration.caveat}")
        if radio.shape[0] > 1 and not bench.coupled:
            survey.notes.append("no channel hears another, so with this wiring and these gains they are no array")
        if timed:
            survey.packet_size = radio.packet_size or _least_step(bench)
            survey.reaction = _reaction(bench, survey.packet_size)
    finally:
        survey.faults["closing twice is safe"] = fault_of(radio.close) or fault_of(radio.close)
    return survey


def _least_step(bench: Bench) -> int:
    """By which the clock moves, when one more sample is asked for."""
    radio, sample = bench.radio, np.empty((1, *bench.radio.shape), np.complex64)
    radio.receive(sample, bench.reserve(1, 0))
    steps = []
    for _ in range(32):
        radio.receive(sample, time := radio.now())
        steps.append(radio.now() - time)
    return max(int(min(steps)), 1)


def _reaction(bench: Bench, packet: int) -> int:
    reaction = max(packet, 16)
    while reaction < bench.lead and not all(_answers(bench, reaction, packet * n // _TRIALS) for n in range(_TRIALS)):
        reaction = math.ceil(1.25 * reaction)
    return reaction


def _answers(bench: Bench, reaction: int, skipped: int) -> bool:
    radio, probe = bench.radio, bench.probe()
    time, late = bench.reserve(skipped + reaction + PROBE, 0) + skipped, radio.counters.late
    radio.receive(np.empty((1, *radio.shape), np.complex64), time - 1)
    radio.transmit(probe, time + reaction)
    heard = np.empty((PROBE + 2 * SEARCH, *radio.shape), np.complex64)
    radio.receive(heard, time + reaction)
    return radio.counters.late == late and find(probe, heard) is not None
