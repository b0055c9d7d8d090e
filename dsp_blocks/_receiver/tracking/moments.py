"""Taking in a slot, and the first guess at the powers of signal and noise from its second and fourth moments."""

import math

import numpy as np
from numpy import float32

from dsp_blocks._core import Array
from dsp_blocks._numerics import FLOATS, at_least, at_most, every_lane, in_lanes, inline, lane_sum, ln, own_part, shared
from dsp_blocks._receiver.tracking.likelihood import AMPLITUDE, IMAGINARY, NOISE, PRESENT, REAL
from dsp_blocks._receiver.tracking.model import MODES, FitState, Modes

_PENALTY = 12  # that a share must gain over a floor alone: some four times a subband's own squared error
_LARGEST = float32(1e30)  # power of a sample that is not taken for missing


@inline
def _unpack(source: Array, user: int, samples: Array) -> float:
    """Split a user's samples into their planes. Returns the mean power of those that are present."""
    planes, energy, count = in_lanes(samples), 0.0, 0.0
    for step in range(len(source)):
        for n in range(source.shape[1]):
            real, imaginary = source[step, n, user].real, source[step, n, user].imag
            present = real * real + imaginary * imaginary < _LARGEST
            samples[step, REAL, n] = real if present else float32(0)
            samples[step, IMAGINARY, n] = imaginary if present else float32(0)
            samples[step, PRESENT, n] = present
        squares = counts = every_lane(0)
        for n in range(planes.shape[2]):
            across, up = planes[step, REAL, n], planes[step, IMAGINARY, n]
            squares, counts = squares + across * across + up * up, counts + planes[step, PRESENT, n]
        energy, count = energy + lane_sum(squares), count + lane_sum(counts)
    return energy / max(count, 1.0)


@inline
def _rescale(planes: Array, factor: float, products: Array, subbands: int, coverage: Array) -> Array:
    """Scale the samples and fill in their coverage. Returns each subband's count, mean ``|y|²`` and mean ``|y|⁴``."""
    moments = np.empty((3, planes.shape[2] * FLOATS), float32)
    lanes, shares = in_lanes(moments), in_lanes(coverage)
    for n in range(planes.shape[2]):
        count = second = fourth = every_lane(0)
        first = 0
        for stretch in range(len(products)):
            length, before = round(products[stretch, 0, 0]), count
            for step in range(first, first + length):
                planes[step, REAL, n] = across = planes[step, REAL, n] * factor
                planes[step, IMAGINARY, n] = up = planes[step, IMAGINARY, n] * factor
                power = across * across + up * up
                count, second, fourth = count + planes[step, PRESENT, n], second + power, fourth + power * power
            shares[stretch, n], first = at_least((count - before) / length, 1e-4), first + length
        lanes[0, n], lanes[1, n], lanes[2, n] = count, second / at_least(count, 1), fourth / at_least(count, 1)
    for stretch in range(len(products)):
        for n in range(subbands, coverage.shape[1]):
            coverage[stretch, n] = 1e-12
    return moments


@inline
def _fill_holes(moments: Array, subbands: int) -> None:
    """A subband without samples gets the moments of the nearest that has any."""
    for n in range(subbands):
        for reach in range(0 if moments[0, n] else 2 * subbands):
            other = n + reach // 2 if reach % 2 else n - reach // 2
            if 0 <= other < subbands and moments[0, other]:
                moments[1, n], moments[2, n] = moments[1, other], moments[2, other]
                break


@inline
def _noise(power: Array, fourth: Array, subbands: int, count: int, kurtosis: float) -> tuple[float, float]:
    """The noise, from each subband's means of ``|y|²`` and ``|y|⁴`` over ``count`` symbols of that ``kurtosis``.

    One subband's moments say too little, so the noise is fitted over all, as a floor plus a share of the power.
    """
    terms, usual = np.zeros((3, len(power)), float32), 0.0
    for n in range(subbands):  # the first: the square of the signal's share of the power
        peak = fourth[n] / (power[n] * power[n])
        terms[0, n] = (2 - peak * (count - 1) / max(count - peak, 0.5)) / (2 - kurtosis)
        terms[1, n], terms[2, n], usual = 1, 1 / power[n], usual + math.log(power[n]) / subbands
    lanes, least, best = in_lanes(terms), np.inf, (0.0, 0.0)
    for share in (0.0, 0.1, 0.2, 0.3, 0.45, 0.6):
        floor = 0.02 * math.exp(usual)
        for _ in range(24):
            misfit = every_lane(0)
            for n in range(lanes.shape[1]):
                signal = at_least((1 - share) * lanes[1, n] - floor * lanes[2, n], 0)
                miss = lanes[0, n] - signal * signal
                misfit += miss * miss
            cost = lane_sum(misfit) + _PENALTY / count * (share > 0)
            if cost < least:
                least, best = cost, (floor, share)
            floor *= 1.18
    return best


@inline
def _first_guess(state: FitState, user: int, moments: Array, count: int, kurtosis: float, floor: float) -> None:
    """Start a fit afresh. The noise is kept high enough that no wrong gain is locked on."""
    weights, lanes, log_power = in_lanes(state.weights[user]), in_lanes(moments), state.log_power[user]
    _fill_holes(moments, state.subbands)
    for n in range(lanes.shape[1]):
        lanes[1, n] += 1e-9
    least, share = _noise(moments[1], moments[2], state.subbands, count, kurtosis)
    for n in range(state.subbands, len(log_power)):
        moments[1, n] = 1
    for n in range(lanes.shape[1]):
        for field in range(3):
            for mode in range(MODES):
                weights[field, mode, n] = every_lane(0)
        power = lanes[1, n]
        noise = at_most(at_least(least + share * power, floor), 0.95 * power)
        weights[AMPLITUDE, 0, n], weights[NOISE, 0, n] = 0.5 * ln(power - noise), ln(noise + power * (0.5 / count))
        in_lanes(log_power)[n] = ln(power)
    state.log_floor[user] = math.log(floor + 1e-12)


@shared
def take_samples(
    part: int, parts: int, source: Array, state: FitState, users: Array, modes: Modes, afresh: bool, kurtosis: float,
    floor: float,
) -> None:  # fmt: skip
    """Give some ``users``' fits their samples ``(count, subbands, users)``, and start them ``afresh`` if wanted.

    The noise has at least the power ``floor``.
    """
    for index in own_part(len(users), part, parts):
        user = users[index]
        power = _unpack(source, user, state.samples[user]) + 1e-36
        if afresh:
            state.unit[user] = math.sqrt(power)
        planes = in_lanes(state.samples[user])
        moments = _rescale(planes, 1 / state.unit[user], modes.products, state.subbands, state.coverage[user])
        if afresh:
            _first_guess(state, user, moments, len(source), kurtosis, floor / power)
