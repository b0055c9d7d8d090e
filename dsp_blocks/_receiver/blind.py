"""The gain from the received power: the paper's Algorithm 1 as printed, and the posterior mean, read from tables."""

import math

import numpy as np
from numpy import float32, uint32
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, broadcast, checked
from dsp_blocks._gains import SlowConstants, posterior
from dsp_blocks._numerics import kernel, log, own_part, shared

_POINTS = 256  # of a table, evenly spaced in log(ξ − origin), so that they crowd where ξ nears the noise floor
_PER_OCTAVE = 8  # tables for each doubling of the count: the nearest is within 4.4% of it
_ENDLESS = 32 * _PER_OCTAVE  # the table for an infinite count
_LANES = 256
# The tables of one count: the five of ``posterior``, and the power of all errors.
_GAIN, _TOTAL, _QUANTITIES = 0, 5, 6


@shared
def fill_blind(part: int, parts: int, power: Array, table: Array, gain: Array) -> None:
    floor, scale, fallback = table[0], table[1], table[2]
    runs = own_part(-(-power[0].size // len(floor)), part, parts)
    for step in range(len(power)):
        powers, gains = power[step].reshape(-1), gain[step].reshape(-1).view(np.float32)
        for run in runs:
            source, target = powers[run * len(floor) : (run + 1) * len(floor)], gains[2 * run * len(floor) :]
            for n in range(len(source)):
                excess = source[n] - floor[n]
                root, otherwise = np.sqrt(abs(excess) * scale[n]), fallback[n]
                target[2 * n], target[2 * n + 1] = root if excess > 0 else otherwise, float32(0)


def blind_estimate(samples: ArrayLike, floor: ArrayLike, power: ArrayLike = 1.0, fallback: ArrayLike = 0.0) -> Array:
    """The paper's estimate of a real gain α from ``samples`` ``(..., symbols)`` of ``√power · α · s`` plus all else.

    The symbols s have unit power, and all else, which is noise and interference, has the mean power ``floor``. With
    the samples' mean power ξ, the result ``(...)`` is ``√((ξ − floor) / power)``, or where that has no value the
    ``fallback``, for which the paper takes ``E|α|``. Each of the three is one number, or one for each estimate.

    >>> blind_estimate([[3, 3j, -3], [1, 1j, 0]], floor=5, fallback=1.5)
    array([2. , 1.5], dtype=float32)
    """
    samples = checked("samples", samples, ("...", "symbols"), complex)
    shape, floor = samples.shape[:-1], broadcast("floor", floor, samples.shape[:-1], 0)
    signal = (np.vecdot(samples, samples).real / samples.shape[-1] - floor) / broadcast("power", power, shape, 1e-300)
    return np.where(signal > 0, np.sqrt(np.abs(signal)), broadcast("fallback", fallback, shape, 0)).astype(np.float32)


def blind_noise(constants: SlowConstants, fourth: float, power: Array, count: Array, gain: Array) -> Array:
    """The power of all errors, with the estimate's own, judged against the linear MMSE estimate of the signal's."""
    floor, usual = 1 + constants.interference, constants.power * (constants.mean_gain**2 + constants.gain_variance)

    def power_variance(signal: Array) -> Array:
        """Var{ξ} over the square of the usual received power."""
        signal, rest = signal / (usual + floor), floor / (usual + floor)
        return ((fourth - 1) * signal**2 + 2 * signal * rest + rest**2) / count

    swing = 4 * constants.power * constants.gain_variance / (usual + floor) * (usual / (usual + floor))
    trust = swing / (swing + power_variance(usual))
    signal = np.maximum(usual + trust * (power - floor - usual), 0)
    deviation = np.sqrt(trust * power_variance(signal)) * (usual + floor)
    miss = np.sqrt(signal) - np.sqrt(constants.power) * gain.real
    root_variance = deviation * (deviation / (4 * signal + deviation + 1e-30))
    return constants.noise_at(signal / constants.power) + miss**2 + root_variance


@kernel
def _find_tables(count: Array, shelf: Array, out: Array) -> int:
    """Where on the ``shelf`` each step's table is. Returns one that is not built yet, or −1."""
    for step in range(len(out)):
        wanted = int(min(_PER_OCTAVE * math.log2(max(count[step, 0, 0], 1.0)) + 0.5, _ENDLESS))
        out[step] = shelf[wanted]
        if out[step] < 0:
            return wanted
    return -1


@shared
def _look_up(
    part: int, parts: int, power: Array, found: Array, tables: Array, axes: Array, quantity: int, out: Array
) -> None:
    """Interpolate one quantity into ``out``, all ``(steps, ...)``, from the table that was ``found`` for each step.

    Its axes are, for a run of lanes: the origin, the first logarithm, the points per unit of it, and the start of the
    user's row. ``out`` is float32, with the imaginary parts if it stands for complex numbers.
    """
    lanes, width = axes.shape[2], out.size // max(power.size, 1)
    places, shares = np.empty(lanes, np.uint32), np.empty(lanes, np.float32)
    for step in range(len(power)):
        table = found[step]
        origin, first, density, rows = axes[table, 0], axes[table, 1], axes[table, 2], axes[table, 3]
        values = tables[table, quantity].reshape(-1)
        powers, results = power[step].reshape(-1), out[step].reshape(-1)
        for run in own_part(-(-len(powers) // lanes), part, parts):
            source, target = powers[run * lanes : (run + 1) * lanes], results[width * run * lanes :]
            for n in range(len(source)):
                place = (log(max(source[n] - origin[n], float32(1e-30))) - first[n]) * density[n]
                place = min(place, float32(_POINTS - 1.001)) if place > 0 else float32(0)
                whole = np.floor(place)
                places[n], shares[n] = uint32(np.int32(whole + rows[n])), place - whole
            for n in range(len(source)):
                below = values[places[n]]
                shares[n] = below + shares[n] * (values[places[n] + uint32(1)] - below)
            if width == 1:
                for n in range(len(source)):
                    target[n] = shares[n]
            else:
                for n in range(len(source)):
                    target[2 * n], target[2 * n + 1] = shares[n], float32(0)


class PosteriorTables:
    """What the mean ``power`` ξ of ``count`` samples says of each user, whose symbols have that ``E|s|⁴``."""

    def __init__(self, constants: SlowConstants, fourth: float) -> None:
        self._constants, self._fourth, users = constants, fourth, len(constants.power)
        self._shelf = np.full(_ENDLESS + 1, -1)  # a table is built when its count first comes
        self._tables = np.empty((0, _QUANTITIES, users, _POINTS), np.float32)
        self._axes = np.empty((0, 4, users * max(1, _LANES // users)), np.float32)

    def gain(self, power: Array, count: Array, gain: Array) -> None:
        """Write ``E{α}``."""
        out = gain if gain.dtype == np.complex64 and gain.flags.c_contiguous else np.empty(gain.shape, np.complex64)
        self._read(power, count, _GAIN, out.view(np.float32))
        if out is not gain:
            gain[:] = out.real

    def noise(self, power: Array, count: Array, noise: Array) -> None:
        """Write the power of all errors."""
        self._read(power, count, _TOTAL, noise)

    def posterior(self, power: Array, count: Array) -> Array:
        """For one step: ``E{α}``, the variances of both parts of ``√(ρd η) α``, and the noise's mean and deviation."""
        out = np.empty((_TOTAL, *power.shape[1:]), np.float32)
        for quantity in range(_TOTAL):
            self._read(power, count, quantity, out[quantity : quantity + 1])
        return out

    def _read(self, power: Array, count: Array, quantity: int, out: Array) -> None:
        found = np.empty(len(power), np.int64)
        while (missing := _find_tables(count, self._shelf, found)) >= 0:
            self._build(missing)
        _look_up(power, found, self._tables, self._axes, quantity, out)

    def _build(self, table: int) -> None:
        count = math.inf if table == _ENDLESS else 2 ** (table / _PER_OCTAVE)
        priors, fourth = self._constants.prior, self._fourth
        tables, axes = (np.empty((1, *built.shape[1:]), np.float32) for built in (self._tables, self._axes))
        known: dict[bytes, tuple[tuple[float, ...], Array]] = {}
        for user, prior in enumerate(priors):
            if (key := prior.tobytes()) not in known:
                origin, steps = _axis(prior, count)
                values = np.array(posterior(prior, np.log(origin + np.exp(steps)), count, fourth))
                known[key] = (origin, steps[0], 1 / (steps[1] - steps[0])), values
            axis, (gain, real, imaginary, noise, noise_variance) = known[key]
            alpha, total = gain / math.sqrt(self._constants.power[user]), noise + real + imaginary
            tables[0, :, user] = alpha, real, imaginary, noise, np.sqrt(noise_variance), total
            axes[0, :, user :: len(priors)] = np.array([*axis, user * _POINTS])[:, None]
        self._shelf[table] = len(self._tables)
        self._tables, self._axes = np.concatenate([self._tables, tables]), np.concatenate([self._axes, axes])


def _axis(prior: Array, count: float) -> tuple[float, Array]:
    """The origin, and the values of log(ξ − origin) that cover every likely ξ."""
    spread = np.sqrt(prior["level_variance"] + 1 / count) + 1e-6
    lowest = np.exp(prior["level"][0] - min(3 * spread[0] + 3 / count**0.5, 8))
    highest = np.exp(prior["level"] + np.log1p(12 * spread)).max()
    origin = float(np.float32(lowest * max(1 - 4 * spread[0], 0)))
    return origin, np.linspace(np.log(lowest - origin), np.log(highest - origin), _POINTS)
