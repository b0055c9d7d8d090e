"""Traces: channels in the order of time and frequency, as a file's axes or Sionna's arrays give them."""

import itertools
from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.axes import arranged
from dsp_blocks._files.missing import blank_markers, numbered
from dsp_blocks._files.stored import StoredArray, Variables

_ROLES = ("snapshots", "times", "subcarriers", "users", "antennas")
_LONGEST_DELAY = 1e-2  # seconds; more must be another unit


@dataclass(frozen=True)
class Trace:
    """Independent runs of a channel, at unit mean power."""

    values: np.ndarray  # complex64 (runs, times, subcarriers or paths, users, antennas)
    delays: np.ndarray | None  # of the paths, in seconds from each user's first: (runs, paths, users)
    centre: int  # the subcarrier at the carrier
    time_correlation: complex  # between neighbouring times, or 1 if there is one
    frequency_correlation: complex  # likewise


def sionna_pair(arrays: Variables) -> tuple[str, str] | None:
    """The names of ``a`` and ``tau``, if the file has one such pair of shapes."""
    pairs = [
        (name, other)
        for name, a in arrays.items()
        if is_sionna(a)
        for other, tau in arrays.items()
        if tau.kind == "real" and tau.shape in (a.shape[:-1], (*a.shape[:-5], a.shape[-4], a.shape[-2]))
    ]
    return pairs[0] if len(pairs) == 1 else None


def is_sionna(stored: StoredArray) -> bool:
    """Whether an array has as many axes as Sionna's channels, whose ray tracer leaves out the batch."""
    return stored.is_complex and len(stored.shape) in (6, 7)


def sionna_roles(path: str, shape: tuple[int, ...], paths: bool) -> tuple[str, ...]:
    """Of ``[batch, rx, rx_ant, tx, tx_ant, …]``, the end with more antennas is the array. Paths are as subcarriers."""
    receivers, at_receiver, transmitters, at_transmitter = shape[-6:-2]
    downlink = at_transmitter >= at_receiver
    if (sites := transmitters if downlink else receivers) > 1:
        raise InputError(
            f"channel: {path} has the axes {shape}, which in Sionna's order are {sites} arrays; "
            "save one of them, or give channel_axes"
        )
    ends = ("users", "users", "antennas", "antennas")[:: 1 if downlink else -1]
    return ("snapshots",) * (len(shape) - 6) + ends + ("times", "subcarriers")[:: -1 if paths else 1]


def make_trace(values: np.ndarray, axes: tuple[str, ...], tau: np.ndarray | None) -> tuple[Trace, list[str]]:
    """The trace in an array, with its gaps filled, and notes on what was done."""
    delays = None if tau is None else _path_delays(values, axes, tau)
    values = arranged(values, axes, _ROLES)
    notes = blank_markers(values)
    signal = np.isfinite(values) & (values != 0)
    if not signal.any():
        raise InputError("every entry is zero or NaN")
    for axis, noun in ((3, "user"), (4, "antenna")):
        if not (alive := _any_but(signal, axis)).all():
            notes.append(f"left out {numbered(noun, np.flatnonzero(~alive))} (counted from 0), with no signal")
            values, signal = values.compress(alive, axis), signal.compress(alive, axis)
            delays = delays.compress(alive, 2) if delays is not None and axis == 3 else delays

    centre = values.shape[2] // 2
    if delays is None and _in_fft_order(values, _any_but(signal, 2)):
        notes.append(
            "its subcarriers join up at the ends and jump in the middle, as in an FFT's order; if so, fftshift them"
        )
    if delays is None and not (used := _any_but(signal, 2)).all():
        notes.append(f"{np.count_nonzero(~used)} subcarriers are empty: left out at the edges, interpolated within")
        first, last = np.flatnonzero(used)[[0, -1]]
        values, centre = _filled(values.swapaxes(0, 2), used)[first : last + 1].swapaxes(0, 2), centre - int(first)
    known = np.isfinite(values).all(axis=(2, 4)) & values.any(axis=(2, 4))  # (runs, times, users)
    if not (runs := known.all(axis=2).any(axis=1)).any():
        raise InputError("every time has a missing entry or a user without signal")
    if not runs.all():
        notes.append(f"skipped {np.count_nonzero(~runs)} of {len(runs)} snapshots, which have no complete time")
        values, known, delays = values[runs], known[runs], None if delays is None else delays[runs]
    values = _without_gaps_in_time(values, known, notes)

    values /= np.abs(values).max()  # first, so that no square overflows or vanishes
    values /= np.sqrt(np.square(np.abs(values)).mean(dtype=float) * (1 if delays is None else values.shape[2]))
    values = np.ascontiguousarray(values, np.complex64)
    across = _neighbour_correlation(values, 2) if delays is None else 1
    return Trace(values, delays, centre, _neighbour_correlation(values, 1), across), notes


def _in_fft_order(values: np.ndarray, used: np.ndarray) -> bool:
    """Whether the outermost subcarriers are far more alike than the two on either side of the middle."""
    bins = np.flatnonzero(used)
    if len(bins) < 8 or not 0 < (middle := np.searchsorted(bins, (len(used) + 1) // 2)) < len(bins):
        return False
    with np.errstate(all="ignore"):
        ends, centre = (np.nansum(np.abs(values[:, :, bins[n]] - values[:, :, bins[n - 1]])) for n in (0, middle))
    return bool(centre > 3 * ends)


def _without_gaps_in_time(values: np.ndarray, known: np.ndarray, notes: list[str]) -> np.ndarray:
    """Cut off the incomplete times at both ends, and bridge each user's other gaps. No known value is changed."""
    first, last = np.flatnonzero(known.all(axis=2).any(axis=0))[[0, -1]]
    if cut := known.shape[1] - (last + 1 - first):
        notes.append(f"left out {cut} of {known.shape[1]} times at its ends, which have missing entries")
        values, known = values[:, first : last + 1], known[:, first : last + 1]
    if not (good := np.asarray(known.all(axis=2))).all():
        notes.append(f"interpolated over {np.count_nonzero(~good)} of {good.size} times, which have missing entries")
    if shorter := np.count_nonzero(~good[:, [0, -1]].all(axis=1)):
        notes.append(
            f"{shorter} of {len(good)} snapshots lack an end, and stand still there, which understates the ageing"
        )
    for run, user in np.argwhere(~known.all(axis=1)):
        _filled(values[run, :, :, user], known[run, :, user])
    return values


def _path_delays(a: np.ndarray, axes: tuple[str, ...], tau: np.ndarray) -> np.ndarray:
    """Sionna's ray tracer pads with paths of no gain at −1 s, and may give each antenna a delay of its own."""
    if tau.ndim < a.ndim - 1:
        tau = np.expand_dims(tau, (-4, -2))
    tau = arranged(np.broadcast_to(tau[..., None], (*a.shape[:-1], 1)).astype(float), axes, _ROLES).real[:, 0]
    present = arranged(np.count_nonzero(a, axis=-1, keepdims=True), axes, _ROLES).real[:, 0] > 0
    if not (np.abs(tau[present]) < _LONGEST_DELAY).all():
        raise InputError("the paths' delays are not in seconds, or hold NaN")
    delays = np.where(present, tau, 0).sum(axis=3) / np.maximum(present.sum(axis=3), 1)
    first = np.where(present.any(axis=3), delays, np.inf).min(axis=1, keepdims=True)
    return np.where(present.any(axis=3), delays - first, 0)


def _any_but(flags: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(flags.any(axis=tuple(other for other in range(flags.ndim) if other != axis)))


def _filled(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """In place, straight lines along the first axis between its known rows, and the nearest one beyond them."""
    rows = np.flatnonzero(known)
    for row in np.flatnonzero(~known):
        before, after = rows[np.clip(np.searchsorted(rows, row) + np.array([-1, 0]), 0, len(rows) - 1)]
        values[row] = values[before] + (values[after] - values[before]) * ((row - before) / max(after - before, 1))
    return values


def _neighbour_correlation(values: np.ndarray, axis: int) -> complex:
    if values.shape[axis] == 1:
        return 1
    along = np.moveaxis(values, axis, 0)
    products, powers = 0j, 0.0
    for earlier, later in itertools.pairwise(along):
        earlier, later = earlier.astype(complex).ravel(), later.astype(complex).ravel()
        products += np.vdot(earlier, later)
        powers += (np.vdot(earlier, earlier).real + np.vdot(later, later).real) / 2
    return complex(products / powers)
