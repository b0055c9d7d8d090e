"""The posterior mean of the gain given the received power, read from tables."""

import math

import numpy as np
from numpy import float32, uint32

from dsp_blocks._core import Array
from dsp_blocks._gains import SlowConstants, posterior
from dsp_blocks._numerics import kernel, log

_POINTS = 256  # of a table, evenly spaced in log(ξ − origin), so that they crowd where ξ nears the noise floor
_PER_OCTAVE = 8  # tables for each doubling of the count: the nearest is within 4.4% of it
_ENDLESS = 32 * _PER_OCTAVE  # the table for an infinite count
_LANES = 256
# The tables of one count: the five of ``posterior``, and the power of all errors.
_GAIN, _TOTAL, _QUANTITIES = 0, 5, 6


@kernel
def _look_up(power: Array, count: Array, shelf: Array, tables: Array, axes: Array, quantity: int, out: Array) -> int:
    """Interpolate one quantity into ``out``, all ``(steps, ...)``. Returns a table that is not built yet, or −1.

    ``shelf`` says where in ``tables`` and ``axes`` each count's table is. Its axes are, for a run of lanes: the origin,
    the first logarithm, the points per unit of it, and the start of the user's row.
    """
    places, parts = np.empty(axes.shape[2], np.uint32), np.empty(axes.shape[2], np.float32)
    for step in range(len(power)):
        wanted = int(min(_PER_OCTAVE * math.log2(max(count[step, 0, 0], 1.0)) + 0.5, _ENDLESS))
        table = shelf[wanted]
        if table < 0:
            return wanted
        origin, first, density, rows = axes[table, 0], axes[table, 1], axes[table, 2], axes[table, 3]
        values = tables[table, quantity].reshape(-1)
        powers, results = power[step].reshape(-1), out[step].reshape(-1)
        for start in range(0, len(powers), len(places)):
            source, target = powers[start : start + len(places)], results[start:]
            for n in range(len(source)):
                place = (log(max(source[n] - origin[n], float32(1e-30))) - first[n]) * density[n]
                place = min(place, float32(_POINTS - 1.001)) if place > 0 else float32(0)
                whole = np.floor(place)
                places[n], parts[n] = uint32(np.int32(whole + rows[n])), place - whole
            for n in range(len(source)):
                below = values[places[n]]
                target[n] = below + parts[n] * (values[places[n] + uint32(1)] - below)
    return -1


class PosteriorTables:
    """What the mean ``power`` ξ of ``count`` samples says of each user, whose symbols have that ``E|s|⁴``."""

    def __init__(self, constants: SlowConstants, fourth: float) -> None:
        self._constants, self._fourth, users = constants, fourth, len(constants.power)
        self._shelf = np.full(_ENDLESS + 1, -1)  # a table is built when its count first comes
        self._tables = np.empty((0, _QUANTITIES, users, _POINTS), np.float32)
        self._axes = np.empty((0, 4, users * max(1, _LANES // users)), np.float32)
        self._real = np.empty(0, np.float32)

    def gain(self, power: Array, count: Array, gain: Array) -> None:
        """Write ``E{α}``."""
        if self._real.size < gain.size:
            self._real = np.empty(gain.size, np.float32)
        real = self._real[: gain.size].reshape(gain.shape)
        self._read(power, count, _GAIN, real)
        gain[:] = real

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
        while (missing := _look_up(power, count, self._shelf, self._tables, self._axes, quantity, out)) >= 0:
            self._build(missing)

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
