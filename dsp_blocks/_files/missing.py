"""Leaving out what was not measured: NaN, markers such as -999, and users, antennas or snapshots without signal."""

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.netcdf import DEFAULT_FILLS

_MARKERS = (DEFAULT_FILLS["f8"], 1e20, 1e30, -1e30, -999, -9999, -99999, 9999, 99999, 999999, -32767, -32768)
_MARKER_MARGIN = 10  # times the largest other entry


def blank_markers(values: np.ndarray) -> list[str]:
    """Put NaN for the usual markers of missing data that a file does not declare. Antennas are the last axis.

    A marker counts if it stands far above all the other entries, or on every antenna at once.
    """
    real = np.where(values.imag == DEFAULT_FILLS["f8"], values.imag, values.real)
    if not (suspect := np.isin(real, np.array(_MARKERS, real.dtype))).any():
        return []
    largest = np.abs(values[~suspect & np.isfinite(values)]).max(initial=0)
    constant = (real == real[..., :1]).all(axis=-1, keepdims=True) & (values.shape[-1] > 2)
    marked = suspect & ((np.abs(real) / _MARKER_MARGIN > largest) | constant)
    markers = " and ".join(f"{marker:g}" for marker in np.unique(real[marked]))
    values[marked] = np.nan
    return [f"took {markers} to mark missing entries"] if markers else []


def usable_part(values: np.ndarray, axes_are_sure: bool) -> tuple[np.ndarray, list[str]]:
    """Of ``(snapshots, users, antennas)``, the complete snapshots of the users and antennas that have any signal.

    Unless the axes are sure, NaN throughout a user or antenna is refused: it more likely pads a misread axis.
    """
    notes = []
    finite = np.isfinite(values)
    signal = finite & (values != 0)
    if not signal.any():
        raise InputError("every snapshot is zero or holds NaN")
    for axis, noun in ((1, "user"), (2, "antenna")):
        if not (alive := signal.any(axis=(0, 3 - axis))).all():
            dead = numbered(noun, np.flatnonzero(~alive))
            if not axes_are_sure and not finite.any(axis=(0, 3 - axis)).all():
                raise InputError(f"no snapshot has a value for {dead}")
            notes.append(f"left out {dead} of {len(alive)} (counted from 0), with no signal in any snapshot")
            values, finite, signal = (each.compress(alive, axis) for each in (values, finite, signal))

    complete, heard = finite.all(axis=(1, 2)), signal.any(axis=2).all(axis=1)
    silent = "which have no signal" if values.shape[1] == 1 else "in which a user has no signal"
    for skipped, why in ((~complete, "which hold NaN, infinity or missing values"), (complete & ~heard, silent)):
        if skipped.any():
            notes.append(f"skipped {np.count_nonzero(skipped)} of {len(values)} snapshots, {why}")
    if not (usable := complete & heard).any():
        raise InputError("every snapshot has a missing entry or a user without signal")
    return values if usable.all() else values[usable], notes


def numbered(noun: str, numbers: np.ndarray) -> str:
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"
