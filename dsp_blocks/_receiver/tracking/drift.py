"""The phase by which combined uplink symbols drift away from their pilots'.

It starts from zero, and the symbols have about unit gain and a known noise, so nothing is searched for. A Kalman filter
on fourth powers follows what the subbands have in common. A few rounds of Fisher scoring then fit the rest as ``track``
does, with fewer terms. A field (log-amplitude, phase or log-noise) has a value for each subband in a row for each OFDM
symbol, and in one more row its slope across the subband. A term is one mode of one field, smoothed over the subbands.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import float32

from dsp_blocks._core import Array, aligned_zeros
from dsp_blocks._modulation import bits_of, constellation
from dsp_blocks._numerics import (
    FLOATS,
    at_least,
    every_lane,
    exp2,
    in_lanes,
    kernel,
    lane_sum,
    ln,
    log,
    own_part,
    padded,
    shared,
)
from dsp_blocks._receiver.tracking.likelihood import (
    AMPLITUDE,
    COUPLING,
    LOG_SNRS,
    NOISE,
    PHASE,
    blur,
    information,
    phasor,
    scores_at,
)
from dsp_blocks._receiver.tracking.smoother import smooth_series

# Deviations in radians an OFDM symbol: of the steady drift, of the phase noise, and of the tilt at the band's edge.
_DRIFT, _WALK, _TILT = 0.05, 0.05, 0.02
_MOST_ROUNDS = 10
_SETTLED = 2e-3  # a round is the last if its steps' square, times their information, is less for each sample
_FLOOR = float32(3e-3)  # is first added to the expected noise, which leaves out the radios' impairments
_LONGEST_STEP = np.array([0.2, 0.3, 1.5], float32)  # of each field in one round
_LOWEST, _SPACING = float32(LOG_SNRS[0]), float32(LOG_SNRS[1] - LOG_SNRS[0])
_LOG_2 = math.log(2)


class _Form(NamedTuple):
    modes: Array  # (modes, rows + 1), of unit mean square: polynomials in time, and then the slope
    terms: Array  # for each, its field and mode. The first two are the constants of the noise and the amplitude
    places: Array  # of a subband's subcarriers about its middle
    across: Array  # each subband's place in the band, from −1 to 1
    lead: float
    levels: int
    fourth: float  # the constellation's mean fourth power
    table: Array  # of information


class DriftTracker:
    """For slots ``(count, subbands, users)`` that begin ``lead`` OFDM symbols after the middle of the pilots.

    ``width`` consecutive samples of a subband lie side by side in one OFDM symbol.
    """

    def __init__(self, shape: tuple[int, ...], modulation: str, width: int, lead: float) -> None:
        (count, subbands, users), rows, size = shape, -(-shape[0] // width), padded(shape[1])
        width, slope = min(width, count), min(3, (rows + 1) // 5) + 1
        modes, places = np.zeros((slope + 1, rows + 1), float32), np.arange(width) - (width - 1) / 2
        powers = np.vander(np.arange(rows) / rows - 0.5, slope, increasing=True)
        modes[:slope, :rows], modes[slope, rows] = np.linalg.qr(powers)[0].T * math.sqrt(rows), 1
        modes[0, :rows] = 1
        terms = [(NOISE, 0), (AMPLITUDE, 0), *((PHASE, mode) for mode in range(slope + (width > 1)))]
        if width > 1 and bits_of(modulation) > 4:  # so dense a constellation is blurred by the amplitude's slope too
            terms.append((AMPLITUDE, slope))
        places, across = places / (places.std() or 1), (2 * np.arange(size) + 1) / subbands - 1
        levels, fourth = 2 ** (bits_of(modulation) // 2), float(np.mean(constellation(modulation) ** 4).real)
        arrays = modes, np.array(terms), places.astype(float32), across.astype(float32)
        self._form = _Form(*arrays, float(lead), levels, fourth, information(levels))
        self._planes = aligned_zeros((users, count, 2, size), float32)
        self._fields = aligned_zeros((users, 3, rows + 1, size), float32)

    def remove(self, symbols: Array, noise: Array, out: Array) -> None:
        """Turn the ``symbols`` back. ``noise`` ``(subbands, users)`` is the variance expected of their errors.

        Each subband also loses the error of its amplitude, except on QPSK, whose ratios are better with it left in.
        """
        _fit(symbols, noise, self._form, self._planes, self._fields)
        _turn_back(symbols, self._form.places, self._fields, self._form.levels > 2, out)


@kernel
def _follow(planes: Array, noise: Array, form: _Form, common: Array) -> float:
    """Fill in each OFDM symbol's ``common`` phase, and return the tilt that each adds at the band's edge."""
    samples, noises, arms = in_lanes(planes), in_lanes(noise), in_lanes(form.across)
    width, lead, fourth = len(form.places), form.lead, form.fourth
    phase = drift = tilt = 0.0
    p00, p01, p11, doubt = 0.0, 0.0, _DRIFT**2, _TILT**2
    for row in range(len(common)):
        step, time = lead if row == 0 else 1.0, lead + row
        phase, p00, p01 = phase + step * drift, p00 + step * (2 * p01 + step * p11 + _WALK**2), p01 + step * p11
        real = imaginary = moment = energy = total = inertia = spread = every_lane(0)
        for n in range(len(noises)):
            weight = 1 / (1 + 2.5 * noises[n])
            weight = weight * weight * weight * (weight / fourth)
            c = d = own = every_lane(0)
            for at in range(row * width, min((row + 1) * width, len(samples))):
                x, y = samples[at, 0, n], samples[at, 1, n]
                x, y = x * x - y * y, 2 * x * y
                x, y = (x * x - y * y) * weight, 2 * x * y * weight
                c, d, own = c + x, d + y, own + x * x + y * y
            cosine, sine = phasor(4 * (phase + tilt * time * arms[n]))
            c, d = c * cosine + d * sine, d * cosine - c * sine
            real, imaginary, energy = real + c, imaginary + d, energy + own
            moment, inertia = moment + d * arms[n], inertia + c * arms[n]
            total, spread = total + weight * fourth, spread + weight * fourth * arms[n] * arms[n]
        # The sum's likelihood is a von Mises density in four times the phase, and so nearly is the prediction.
        sharpness = 32 * min(width, len(samples) - row * width) * lane_sum(total) / (lane_sum(energy) + 1e-20)
        x, y = sharpness * lane_sum(real), sharpness * lane_sum(imaginary)
        angle, variance = math.atan2(y, x + 1 / p00), 1 / (math.hypot(x, y) + 1e-9) + 1e-6
        phase, drift = phase + angle / 4, drift + p01 / p00 * angle / 4
        first, second = p00 / (p00 + variance), p01 / (p00 + variance)
        p00, p01, p11 = p00 - first * p00, p01 - first * p01, p11 - second * p01
        common[row], arm = phase, lane_sum(spread) / lane_sum(total) * time * time + 1e-20
        lean = (lane_sum(moment) * math.cos(angle) - lane_sum(inertia) * math.sin(angle)) * sharpness / 4
        doubt = 1 / (1 / doubt + arm / variance)
        tilt += doubt * time * lean
    return tilt


@kernel
def _score(planes: Array, form: _Form, fields: Array, scores: Array, squares: Array) -> None:
    """The log-likelihood's gradient in each entry of the ``fields``, and the sum of its ``squares`` in the phase."""
    samples, values, sums, levels = in_lanes(planes), in_lanes(fields), in_lanes(scores), form.levels
    rows, width, scale = fields.shape[1] - 1, len(form.places), math.sqrt((levels * levels - 1) / 1.5)
    for n in range(values.shape[2]):
        tilt = turn_tilt = square = every_lane(0)
        in_band = at_least(1 - in_lanes(form.across)[n], 0)
        for row in range(rows):
            inverse = scale * exp2(values[AMPLITUDE, row, n] * (-1 / _LOG_2))
            root = exp2((values[AMPLITUDE, row, n] - 0.5 * values[NOISE, row, n]) * (1 / _LOG_2))
            tried = levels if lane_sum(blur(root, levels) * in_band) else 2
            sizes = turns = excesses = every_lane(0)
            for at in range(row * width, min((row + 1) * width, len(samples))):
                place = form.places[at - row * width]
                cosine, sine = phasor(values[PHASE, row, n] + place * values[PHASE, rows, n])
                factor = inverse - inverse * place * values[AMPLITUDE, rows, n]
                x, y = samples[at, 0, n] * factor, samples[at, 1, n] * factor
                size, turn, excess = scores_at(x * cosine + y * sine, y * cosine - x * sine, root, levels, tried)
                sizes, turns, excesses = sizes + size, turns + turn, excesses + excess
                tilt, turn_tilt, square = tilt + place * size, turn_tilt + place * turn, square + turn * turn
            sums[AMPLITUDE, row, n], sums[PHASE, row, n], sums[NOISE, row, n] = sizes, turns, excesses
        sums[AMPLITUDE, rows, n], sums[PHASE, rows, n], sums[NOISE, rows, n] = tilt, turn_tilt, every_lane(0)
        in_lanes(squares)[n] = square


@kernel
def _step(known: Array, about_zero: Any, longest: float32, model: Array, values: Array, scores: Array) -> float32:
    """Move a series of ``values`` as far as their ``scores`` and information say, less what is likely to be noise.

    The scores become the steps. Returns the sum of their squares times the information.
    """
    variance, moved = np.empty(len(known), float32), float32(0)
    for n in range(len(known)):
        variance[n] = float32(1) / known[n]
        scores[n] = values[n] + scores[n] * variance[n]
    smooth_series(scores[: len(known)], variance, about_zero, model)
    for n in range(len(known)):
        scores[n] = min(max(scores[n] - values[n], -longest), longest)
        values[n] += scores[n]
    for n in range(len(known)):
        moved += scores[n] * scores[n] * known[n]
    return moved


@shared
def _fit(
    part: int, parts: int, symbols: Array, expected: Array, form: _Form, all_planes: Array, all_fields: Array
) -> None:
    """Fill each user's fields. Its planes get the real and imaginary parts, with zeros for what cannot be a symbol."""
    (count, subbands, users), terms, table = symbols.shape, form.terms, form.table
    rows, size = all_fields.shape[2] - 1, all_fields.shape[3]
    scores, by_row = np.empty((3, rows + 1, size), float32), np.empty((3, rows), float32)
    noise, steps, squares = np.empty(size, float32), np.empty(size, float32), np.empty(size, float32)
    weights, known = np.empty((len(terms), size), float32), np.empty((4, size), float32)
    models, wander, row_steps, row_known = np.empty((len(terms) + 1, 3), float32), by_row[0], by_row[1], by_row[2]
    sums, changes, knowns, arms = in_lanes(scores), in_lanes(steps), in_lanes(known), in_lanes(form.across)
    for user in own_part(users, part, parts):
        planes, values = all_planes[user], in_lanes(all_fields[user])
        for n in range(size):
            noise[n] = expected[n, user] if n < subbands and 0 <= expected[n, user] < 1e3 else 1e3
        for at in range(count):
            for n in range(subbands):
                x, y = symbols[at, n, user].real, symbols[at, n, user].imag
                usable = x * x + y * y < float32(16) * (float32(1) + noise[n])
                planes[at, 0, n], planes[at, 1, n] = x if usable else float32(0), y if usable else float32(0)

        tilt = _follow(planes, noise, form, wander)
        drift = (wander[rows - 1] - wander[0]) / max(rows - 1, 1)
        for n in range(len(arms)):
            level = ln(in_lanes(noise)[n] + _FLOOR)
            for row in range(rows):
                values[AMPLITUDE, row, n], values[NOISE, row, n] = every_lane(0), level
                values[PHASE, row, n] = wander[row] + tilt * (form.lead + row) * arms[n]
            for field in range(3):
                values[field, rows, n] = every_lane(0)
        for row in range(rows):
            wander[row] -= drift * row
        weights.fill(0)
        models.fill(0)
        known.fill(0)

        for _ in range(_MOST_ROUNDS):
            _score(planes, form, all_fields[user], scores, squares)
            in_row = 0.0
            for n in range(subbands):
                log_snr = 2 * weights[1, n] - weights[0, n] - log(noise[n] + _FLOOR)
                entry = int(min(max((log_snr - _LOWEST) / _SPACING + float32(0.5), 0), len(table) - 1))
                for column in range(len(known)):
                    known[column, n] = count * table[entry, column]
                known[PHASE, n] = max(known[PHASE, n], 0.8 * squares[n])  # or a wrong noise makes steps overshoot
                in_row += known[PHASE, n] / rows

            for row in range(rows):
                total = every_lane(0)
                for n in range(len(arms)):
                    total += sums[PHASE, row, n]
                row_steps[row], row_known[row] = lane_sum(total), in_row
            moved = _step(row_known, np.bool_(False), _LONGEST_STEP[PHASE], models[len(terms)], wander, row_steps)
            for row in range(rows):
                for n in range(len(arms)):
                    values[PHASE, row, n] += row_steps[row]
                    sums[PHASE, row, n] -= row_steps[row] / rows * knowns[PHASE, n]

            for term in range(len(terms)):
                field, mode = terms[term, 0], form.modes[terms[term, 1]]
                for n in range(len(arms)):
                    total = every_lane(0)
                    for row in range(rows + 1):
                        total += mode[row] * sums[field, row, n]
                    changes[n] = total
                steps[subbands:].fill(0)
                own = _step(known[field, :subbands], term > 0, _LONGEST_STEP[field], models[term], weights[term], steps)
                moved += own * (field == PHASE)
                for n in range(len(arms)):
                    for row in range(rows + 1):
                        values[field, row, n] += mode[row] * changes[n]
                        if field == NOISE:  # what the noise now explains, the amplitude need not
                            sums[AMPLITUDE, row, n] -= mode[row] / rows * changes[n] * knowns[COUPLING, n]
            if moved < _SETTLED * count * subbands:
                break


@shared
def _turn_back(part: int, parts: int, symbols: Array, places: Array, fields: Array, scales: bool, out: Array) -> None:
    """The cores share the OFDM symbols, since the users lie side by side."""
    (count, subbands, users), rows, width = symbols.shape, fields.shape[2] - 1, len(places)
    size = subbands * users
    work = np.zeros((5, size + -size % FLOATS), float32)
    lanes, phase, slope, cosine, sine = in_lanes(work), work[0], work[1], work[2], work[3]
    for user in range(users):
        for n in range(subbands):
            slope[n * users + user] = fields[user, PHASE, rows, n]
            work[4, n * users + user] = fields[user, AMPLITUDE, 0, n] if scales else 0
    for n in range(lanes.shape[1]):
        lanes[4, n] = exp2(lanes[4, n] * (-1 / _LOG_2))
    for row in own_part(rows, part, parts):
        for user in range(users):
            for n in range(subbands):
                phase[n * users + user] = fields[user, PHASE, row, n]
        for at in range(row * width, min((row + 1) * width, count)):
            for n in range(lanes.shape[1]):
                c, d = phasor(lanes[0, n] + places[at - row * width] * lanes[1, n])
                lanes[2, n], lanes[3, n] = c * lanes[4, n], d * lanes[4, n]
            source, target = symbols[at].reshape(-1).view(np.float32), out[at].reshape(-1).view(np.float32)
            for n in range(size):
                x, y = source[2 * n], source[2 * n + 1]
                target[2 * n], target[2 * n + 1] = x * cosine[n] + y * sine[n], y * cosine[n] - x * sine[n]
