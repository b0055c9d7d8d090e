"""The promises of every sampled radio, ours and yours; how quickly one answers; and the scenario that suits it."""

import copy
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from dsp_blocks._core import InputError, RunError
from dsp_blocks._parts import layout_of
from dsp_blocks._scenario import Scenario
from hw._checks.bench import PROBE, SEARCH, Bench, Broken, expect, fault_of, find
from hw._modem import POOR_DB, calibrate
from hw._radio import MOST_LOOP_DELAY, PADDING, Radio

_TRIALS = 8  # in a row, of answering in time
_FARTHEST = 4096  # samples of loop delay that are still found, to be named
_EDGE = 16  # samples at a burst's end that are compared
_LEAST_SPACING = 3900  # Hz between subcarriers, for phase noise and carrier offsets to stay small beside it
_CRYSTAL_PPM = 4  # between two radios that are each within 2
_LONGEST = 2**16  # symbols of a frame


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


def _clock(bench: Bench) -> None:
    before = bench.radio.now()
    expect(isinstance(before, int | np.integer), f"now() gave a {type(before).__name__}, not an int")
    time = bench.reserve(PROBE)
    bench.listen(time)
    expect(bench.radio.now() >= time + PROBE + SEARCH, "now() is earlier than samples that have been received")


def _timing(bench: Bench) -> None:
    bench.delay = None
    probe, time = bench.probe(), bench.reserve(PROBE + _FARTHEST)
    bench.radio.transmit(probe, time)
    bench.delay = find(probe, bench.listen(time, PROBE + _FARTHEST))
    expect(bench.delay is not None, f"nothing came within {_FARTHEST} samples; is TX wired to RX, with enough gain?")
    _same_delay(bench)


def _same_delay(bench: Bench) -> None:
    for turn in (1, 2):
        probe, time = bench.probe(), bench.reserve(PROBE + 37) + 17 * turn
        bench.radio.transmit(probe, time)
        bench.expect_on_time(probe, bench.listen(time))


def _reach(bench: Bench) -> None:
    delay = bench.delay or 0
    expect(-PADDING <= delay <= MOST_LOOP_DELAY, f"it is {delay}; have the adapter take that off each burst's time")


def _channels(bench: Bench) -> None:
    for channel in range(bench.radio.shape[0]):
        probe, time = bench.probe(channel), bench.reserve(PROBE)
        bench.radio.transmit(probe, time)
        try:
            bench.expect_on_time(probe, heard := bench.listen(time))
        except Broken as fault:
            raise Broken(f"channel {channel}: {fault}") from None
        heard[:, channel] = 0
        bench.coupled |= find(probe, heard) is not None


def _seams(bench: Bench) -> None:
    radio, probe, following = bench.radio, bench.probe(), bench.probe()
    step = PROBE + 2 * SEARCH + radio.burst_gap
    time = bench.reserve(step + PROBE)
    for start in range(0, PROBE, 100):
        radio.transmit_part(probe[start : start + 100], time + start, start + 100 >= PROBE)
    radio.transmit(following, time + step)
    bench.expect_on_time(probe, bench.listen(time, piece=61))
    bench.expect_on_time(following, bench.listen(time + step))


def _edges(bench: Bench) -> None:
    """A burst with the usual padding, against the same with far more."""
    probe, copies = bench.probe(), []
    for padding in (PADDING, 4 * SEARCH):
        time = bench.reserve(PROBE + 2 * padding)
        bench.radio.transmit(np.pad(probe, [(padding, padding), (0, 0)]), time)
        heard = bench.listen(time + padding)
        copies.append((heard - heard.mean(axis=0))[SEARCH + min(bench.delay or 0, 0) :][:PROBE])
    for end, edge in [("first", slice(_EDGE)), ("last", slice(-_EDGE, None))]:
        usual, padded = (each[edge] for each in copies)
        kept = abs(np.vdot(padded, usual)) / (np.vdot(padded, padded).real + 1e-30)
        expect(kept > 0.6, f"its {end} samples are lost; have the adapter add more than our {PADDING} zeros there")


def _copies(bench: Bench) -> None:
    probe, time = bench.probe(), bench.reserve(PROBE)
    lent = np.asfortranarray(probe.copy())
    bench.radio.transmit(lent, time)
    expect(np.array_equal(lent, probe), "transmit changed the caller's array")
    lent[...] = 0
    bench.expect_on_time(probe, bench.listen(time))


def _silence(bench: Bench) -> None:
    probe, time = bench.probe(), bench.reserve(4 * PROBE)
    bench.radio.transmit(probe, time)
    heard = bench.listen(time, 4 * PROBE)
    bench.expect_on_time(probe, heard[: PROBE + 2 * SEARCH])
    during = heard[SEARCH:][:PROBE]
    expect(heard[-2 * PROBE :].var(axis=0).sum() < 0.25 * during.var(axis=0).sum(), "the power stays up after a burst")


def _late(bench: Bench) -> None:
    radio = bench.radio
    time = bench.reserve(PROBE)
    bench.listen(time)
    count, bench.late_on_purpose = radio.counters.late, 1
    probe = bench.probe()
    # It is long, so that a radio which sends it late, or sends its tail, is heard doing so.
    repeats = (radio.now() - time + bench.lead + radio.burst_gap + (bench.delay or 0)) // PROBE + 8
    radio.transmit(np.tile(probe, (repeats, 1)), time)
    expect(find(probe, bench.listen(bench.reserve(PROBE))) is None, "some of a late burst was sent")
    bench.listen(bench.reserve(8 * PROBE), 8 * PROBE)
    expect(radio.counters.late == count + 1, f"counters.late rose by {radio.counters.late - count}, not 1")
    probe, time = bench.probe(), bench.reserve(PROBE)
    radio.transmit(probe, time)
    bench.expect_on_time(probe, bench.listen(time))


def _clipping(bench: Bench) -> None:
    burst, time = np.zeros((8 + PADDING, *bench.radio.shape), np.complex64), bench.reserve(8 + PADDING)
    burst[3, 0] = 1.5
    count = bench.radio.counters.clipped
    bench.radio.transmit(burst, time)
    bench.listen(time, 8)
    expect(bench.radio.counters.clipped > count, "a sample of 1.5 was not counted")


def _recovery(bench: Bench) -> None:
    radio, time = bench.radio, bench.reserve(4 * bench.lead)
    radio.stall(3 * bench.lead / radio.sample_rate)
    radio.receive(np.empty((1, *radio.shape), np.complex64), time + 4 * bench.lead)
    _same_delay(bench)


def _reciprocity(bench: Bench) -> None:
    """Channels that are cabled each to itself are no array, and pass."""
    radio, channels = bench.radio, bench.radio.shape[0]
    if channels > 1 and (bench.coupled or radio.deaf_together == channels):
        scenario = Scenario(waveform="ofdm", **lines_for(channels, radio.sample_rate))
        try:
            bench.calibration = found = calibrate(scenario, radio, lead=bench.lead / radio.sample_rate)
        except (InputError, RunError) as error:
            raise Broken(str(error).removeprefix("calibration: ")) from None
        expect(found.error_db <= POOR_DB + 5, f"the error is {found.error_db:.0f} dB: {found.caveat}")


CHECKS: dict[str, Callable[[Bench], None]] = {
    "the clock keeps up with the samples": _clock,
    "bursts arrive at a fixed delay": _timing,
    f"that delay is at most {MOST_LOOP_DELAY} samples": _reach,
    "all channels share that delay": _channels,
    "adjacent bursts and reads join up": _seams,
    "a padded burst arrives whole": _edges,
    "transmit copies its samples": _copies,
    "it is silent between bursts": _silence,
    "a late burst is dropped whole and counted": _late,
    "clipping is counted": _clipping,
    "it goes on after a stall": _recovery,
    "channels that hear one another can be calibrated": _reciprocity,
}


def lines_for(channels: int, sample_rate: float, frequency: float = 0.0) -> dict[str, Any]:
    """The parameters that suit this array, or with one channel this user, but for the frame's length."""
    size = 2 ** min(max(int(math.log2(sample_rate / _LEAST_SPACING)), 6), 11)
    lines: dict[str, Any] = {"antennas": channels, "users": 2} if channels > 1 else {}
    if channels == 2:  # zero-forcing needs more antennas than users
        lines["precoder"] = "mmse"
    lines |= {"sample_rate": sample_rate, "frequency": frequency, "subbands": 3 * size // 16, "pilot_symbols": 8}
    if 0 < _CRYSTAL_PPM * 1e-6 * frequency < sample_rate / 8:
        lines["clock_ppm"] = _CRYSTAL_PPM
    return lines


def shortest_frame(lines: dict[str, Any], turnaround: float) -> tuple[int, float]:
    """The symbols and seconds of one that leaves the base station so many samples between pilots and downlink."""
    scenario = Scenario(waveform="ofdm", coherence_symbols=32, users=1).replace(**lines)
    while (symbols := scenario.coherence_symbols) < _LONGEST and layout_of(scenario).turnaround < turnaround:
        scenario = scenario.replace(coherence_symbols=symbols + max(8, symbols // 80 * 8))
    return symbols, layout_of(scenario).period / scenario.sample_rate
