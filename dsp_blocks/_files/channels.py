"""Measured channels: which array of a file holds them, along which axes, and which snapshots are usable."""

import functools
import math
import os
import zlib
from dataclasses import dataclass

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.arrays import StoredArray, stored_arrays

MOST_ENTRIES = 2**26
_ALIKE_DB = 3  # users whose mean powers differ by more get a note


@dataclass(frozen=True)
class MeasuredChannels:
    """A file's channels, at unit mean power."""

    snapshots: np.ndarray  # complex64 (snapshots, users, antennas); one user if the file has no such axis
    powers: np.ndarray  # the mean power of each of those users
    notes: tuple[str, ...]  # what was skipped or assumed
    stamp: str  # changes with the numbers


def read_channels(path: str, variable: str, axes: tuple[str, ...] | None) -> MeasuredChannels:
    """The channels in a file, which is read again only after it has changed."""
    path = os.path.expanduser(path)
    try:
        status = os.stat(path)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"channel: {path} cannot be read ({cause}); check the path") from None
    if not os.path.isfile(path):
        raise InputError(f"channel: {path} is not an ordinary file; give a .npy, .npz, .mat or HDF5 file")
    return _read(path, variable, axes, (status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns))


@functools.lru_cache(maxsize=2)
def _read(path: str, variable: str, axes: tuple[str, ...] | None, _version: tuple[int, ...]) -> MeasuredChannels:
    notes = []
    with stored_arrays(path, MOST_ENTRIES) as arrays:
        name = _named(path, arrays, variable) if variable else _only_candidate(path, arrays)
        stored = arrays[name]
        if not 0 < math.prod(stored.shape) <= MOST_ENTRIES:
            raise InputError(f"channel: {path} holds {_listing({name: stored})}; give 1 to {MOST_ENTRIES} entries")
        order = _axis_order(path, stored, axes)
        values = _arranged(stored.read(), order)
    if not variable and sum(map(_is_matrix, arrays.values())) > 1:
        notes.append(f"took {name!r}, its only complex matrix")
    if not stored.is_complex and "parts" not in order:
        notes.append(f"the numbers of {name!r} are real, so the channels have no phase")
    if not axes and values.shape[2] > len(values):
        notes.append(f"read as {len(values)} snapshots of {values.shape[2]} antennas; if not, give channel_axes")
    elif not axes and values.shape[1] > values.shape[2]:
        notes.append(f"read as {values.shape[2]} antennas and {values.shape[1]} users; if not, give channel_axes")

    usable = np.isfinite(values).all(axis=(1, 2))
    if not usable.all():
        notes.append(f"skipped {np.count_nonzero(~usable)} of {len(usable)} snapshots, which hold NaN or infinity")
        values = values[usable]
    if not values.any():
        raise InputError(f"channel: every snapshot of {path} is zero or holds NaN; remove dead antennas and users")
    values /= np.abs(values).max()  # first, so that no square overflows or vanishes
    values /= math.sqrt(np.square(np.abs(values)).mean(dtype=float))
    snapshots = np.ascontiguousarray(values, np.complex64)
    powers = np.square(np.abs(snapshots)).mean(axis=(0, 2), dtype=float)
    if (spread := np.ptp(10 * np.log10(powers[powers > 0]))) > _ALIKE_DB:
        notes.append(
            f"its users' mean powers differ by {spread:.0f} dB, and the base station goes by beta_db alone; "
            "to tell it, scale each user to unit power and give beta_db"
        )
    stamp = f"{snapshots.shape} {zlib.crc32(snapshots.data):08x}"
    return MeasuredChannels(snapshots, powers, tuple(f"{path}: {note}" for note in notes), stamp)


def _listing(arrays: dict[str, StoredArray]) -> str:
    shown = [f"{name!r} {each.shape} {'complex' if each.is_complex else 'real'}" for name, each in arrays.items()]
    more = f" and {len(shown) - 12} more" if len(shown) > 12 else ""
    return ", ".join(shown[:12]) + more or "no numeric array"


def _is_matrix(array: StoredArray) -> bool:
    return sum(size > 1 for size in array.shape) > 1


def _named(path: str, arrays: dict[str, StoredArray], variable: str) -> str:
    def plain(name: str) -> str:
        return name.strip("/").replace(".", "/").lower()

    matches = [variable] if variable in arrays else [name for name in arrays if plain(name) == plain(variable)]
    if len(matches) != 1:
        raise InputError(f"channel_variable: {path} has no {variable!r}; it holds {_listing(arrays)}; name one")
    return matches[0]


def _only_candidate(path: str, arrays: dict[str, StoredArray]) -> str:
    matrices = [name for name, array in arrays.items() if _is_matrix(array)]
    for candidates in (list(arrays), [name for name in matrices if arrays[name].is_complex], matrices):
        if len(candidates) == 1:
            return candidates[0]
    if not arrays:
        raise InputError(f"channel: {path} holds no numeric array; save one of (snapshots, antennas)")
    raise InputError(f"channel_variable: {path} holds {_listing(arrays)}; name the one with the channels")


def _axis_order(path: str, stored: StoredArray, axes: tuple[str, ...] | None) -> tuple[str, ...]:
    shape = stored.shape
    if axes is None:
        if len(shape) == 3 and 2 in shape and not stored.is_complex:
            raise InputError(
                f"channel_axes: {path} is real, {shape}, and its axis of 2 may hold real and imaginary parts; "
                "name the axes, such as snapshots,antennas,parts"
            )
        if len(shape) < 2:
            raise InputError(f"channel: {path} holds an array of {shape}; save one of (snapshots, antennas)")
        if len(shape) > 3:
            raise InputError(
                f"channel_axes: {path} has the axes {shape}; name each, such as snapshots,snapshots,antennas,users"
            )
        return ("snapshots", "antennas", "users")[: len(shape)]
    if len(axes) != len(shape):
        raise InputError(f"channel_axes: {len(axes)} names for the axes {shape} of {path}; give one each")
    if "antennas" not in axes:
        raise InputError("channel_axes: no axis is named antennas; name one")
    if "parts" in axes and (stored.is_complex or axes.count("parts") > 1 or shape[axes.index("parts")] != 2):
        raise InputError(f"channel_axes: parts does not fit the axes {shape} of {path}; give it to one real axis of 2")
    return axes


def _arranged(values: np.ndarray, axes: tuple[str, ...]) -> np.ndarray:
    """A complex copy, ``(snapshots, users, antennas)``. Axes of one name merge."""
    roles = ("parts", "snapshots", "users", "antennas")
    groups = [[axis for axis, name in enumerate(axes) if name == role] for role in roles]
    shape = [math.prod(values.shape[axis] for axis in group) for group in groups]
    parts = values.transpose([axis for group in groups for axis in group]).reshape(shape)
    out = np.array(parts[0], np.result_type(parts.dtype, np.complex64), order="C")
    if len(parts) == 2:
        out.imag = parts[1]
    return out
