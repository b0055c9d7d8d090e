"""Measured channels: a file's usable snapshots at unit mean power, with notes on all that was assumed or left out."""

import functools
import math
import os
import zlib
from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.arrays import folder_files, holds_arrays, stored_arrays
from dsp_blocks._files.axes import arranged, axis_roles, channel_variable, reading
from dsp_blocks._files.missing import blank_markers, usable_part
from dsp_blocks._files.stored import StoredArray, Variables, listing
from dsp_blocks._files.traces import Trace, is_sionna, make_trace, sionna_pair, sionna_roles

MOST_ENTRIES = 2**26
_ALIKE_DB = 3  # users whose mean powers differ by more get a note
_TYPICAL_DB = 20  # so does a median snapshot that is further below the mean power


@dataclass(frozen=True)
class MeasuredChannels:
    """A file's channels, at unit mean power."""

    snapshots: np.ndarray  # complex64 (snapshots, users, antennas); one user if the file has no such axis
    powers: np.ndarray  # the mean power of each of those users
    notes: tuple[str, ...]  # what was skipped or assumed
    stamp: str  # changes with the numbers
    reading: str  # how the axes were read, for refusals
    trace: Trace | None = None  # if the file is in the order of time or frequency; ``snapshots`` then begin its runs


def read_channels(path: str, variable: str, axes: tuple[str, ...] | None) -> MeasuredChannels:
    """The channels in a file or a folder of files, which are read again only after they have changed."""
    path = os.path.expanduser(path)
    try:
        statuses = [os.stat(path), *(entry.stat() for entry in (os.scandir(path) if os.path.isdir(path) else ()))]
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"channel: {path} cannot be read ({cause}); check the path") from None
    if not (os.path.isfile(path) or os.path.isdir(path)):
        raise InputError(f"channel: {path} is not an ordinary file; give a NumPy, MATLAB, netCDF or HDF5 file")
    return _read(path, variable, axes, tuple((s.st_dev, s.st_ino, s.st_size, s.st_mtime_ns) for s in statuses))


@functools.lru_cache(maxsize=2)
def _read(path: str, variable: str, axes: tuple[str, ...] | None, _version: object) -> MeasuredChannels:
    with stored_arrays(path, MOST_ENTRIES) as arrays:
        pair = None if axes else sionna_pair(arrays)
        name, stored, notes = channel_variable(path, arrays, variable or (pair[0] if pair else ""))
        if stored.problem:
            raise InputError(f"channel: {name!r} of {path} {stored.problem}")
        if not 0 < stored.size <= MOST_ENTRIES:
            raise InputError(f"channel: {path} holds {listing({name: stored})}; give 1 to {MOST_ENTRIES} entries")
        tau = arrays[pair[1]].read() if pair and name == pair[0] else None
        as_sionna = not axes and is_sionna(stored) and not stored.axis_names and not stored.stacked
        roles = sionna_roles(path, stored.shape, tau is not None) if as_sionna else axis_roles(path, stored, axes)
        values = stored.read()
    how = reading(stored, tuple("paths" if role == "subcarriers" and tau is not None else role for role in roles))
    notes += _source_notes(path, name, stored, arrays)
    if not stored.is_complex and "parts" not in roles:
        notes.append(f"the numbers of {name!r} are real, so the channels have no phase")
    if not axes:
        notes.append(f"{how}; if that is wrong, give channel_axes")

    try:
        if {"times", "subcarriers"} & set(roles):
            return _traced(path, *make_trace(values, roles, tau), notes, how)
        values = arranged(values, roles)
        notes += blank_markers(values)
        values, skipped = usable_part(values, axes_are_sure=bool(axes) or "users" not in roles)
    except InputError as error:
        fix = "check the file and channel_axes" if axes else "name the axes with channel_axes, or check the file"
        raise InputError(f"channel: in {path}, {error} ({how}); {fix}") from None
    values /= np.abs(values).max()  # first, so that no square overflows or vanishes
    values /= math.sqrt(np.square(np.abs(values)).mean(dtype=float))
    snapshots = np.ascontiguousarray(values, np.complex64)
    power = np.square(np.abs(snapshots)).mean(axis=2, dtype=float)
    notes += skipped + _power_notes(power)
    stamp = f"{snapshots.shape} {zlib.crc32(snapshots.data):08x}"
    return MeasuredChannels(snapshots, power.mean(axis=0), tuple(f"{path}: {note}" for note in notes), stamp, how)


def _traced(path: str, trace: Trace, repairs: list[str], notes: list[str], how: str) -> MeasuredChannels:
    power = np.square(np.abs(trace.values)).mean(axis=(2, 4), dtype=float).reshape(-1, trace.values.shape[3])
    power /= power.mean()
    delays = b"" if trace.delays is None else trace.delays.tobytes()
    stamp = f"{trace.values.shape} {zlib.crc32(trace.values.data, zlib.crc32(delays)):08x}"
    said = tuple(f"{path}: {note}" for note in notes + repairs + _power_notes(power))
    return MeasuredChannels(trace.values[:, 0, 0], power.mean(axis=0), said, stamp, how, trace)


def _source_notes(path: str, name: str, stored: StoredArray, arrays: Variables) -> list[str]:
    """Which files or cells were put together, and what was passed over that may say which entries are valid."""
    notes = []
    if len(labels := list(stored.pieces)) > 1:
        where = "end to end" if stored.joined else "along the first axis"
        what = "files" if os.path.isdir(path) else f"elements of {name!r}"
        notes.append(f"put {len(labels)} {what} {where}, from {labels[0]} to {labels[-1]}")
    if os.path.isdir(path) and (others := [entry.name for entry in folder_files(path) if not holds_arrays(entry)]):
        more = f" and {len(others) - 3} more" if len(others) > 3 else ""
        notes.append(f"passed over what is not an array file: {', '.join(others[:3])}{more}")
    for other, array in arrays.items():
        if array.kind == "logical" and array.size > 1 and array.shape in _leading_shapes(stored.shape):
            notes.append(f"{other!r} is not applied as a mask; if it marks missing entries, make those NaN")
    return notes


def _leading_shapes(shape: tuple[int, ...]) -> list[tuple[int, ...]]:
    return [shape[:count] for count in range(1, len(shape) + 1)] + [(1, shape[0]), (shape[0], 1)]


def _power_notes(power: np.ndarray) -> list[str]:
    """On powers, ``(snapshots, users)``, that make the stated SNR say little."""
    notes = []
    with np.errstate(divide="ignore"):
        spread, below = np.ptp(10 * np.log10(power.mean(axis=0))), -10 * np.log10(np.median(power))
    if spread > _ALIKE_DB:
        notes.append(
            f"its users' mean powers differ by {spread:.0f} dB, and the base station goes by beta_db alone; "
            "to tell it, scale each user to unit power and give beta_db"
        )
    elif below > _TYPICAL_DB:
        notes.append(
            f"half of its snapshots are over {below:.0f} dB below the mean power, to which the SNR refers; "
            "look for outliers, or take out the path loss"
        )
    return notes
