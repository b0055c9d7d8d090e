"""Which of a file's variables holds the channels, and what each of its axes counts."""

import math
import re

import numpy as np

from dsp_blocks._core import InputError
from dsp_blocks._files.arrays import named_array
from dsp_blocks._files.stored import StoredArray, Variables, listing

_USUAL_AXES = ("snapshots", "antennas", "users")
_ROLES_BY_NAME = {
    "antennas": r"((bs|n|num)_?)?ant(enna)?s?(_?(id|idx|index))?",
    "users": r"((n|num)_?)?(user|ue)s?(_?(id|idx|index))?",
    "parts": r"complex|parts?|ri|re_?im|iq",
}
_CHANNEL_NAME = re.compile(
    r"(.*/)?(h|csi|cfr|cir|chan|channels?)(_?(\d|#|ul|dl|all|est|true|freq|mat|matrix|data|cell|coeffs?))*",
    re.IGNORECASE,
)


def axis_roles(path: str, stored: StoredArray, given: tuple[str, ...] | None) -> tuple[str, ...]:
    """The roles that were given, or else those that the file's names for the axes imply, or else the usual ones."""
    axes = given or _by_name(stored) or _usual(path, stored)
    shape = _shown(stored)
    if len(axes) != len(stored.shape):
        raise InputError(f"channel_axes: {len(axes)} names for the axes {shape} of {path}; give one each")
    if "antennas" not in axes:
        raise InputError("channel_axes: no axis is named antennas; name one")
    if "parts" in axes and (stored.is_complex or axes.count("parts") > 1 or stored.shape[axes.index("parts")] != 2):
        raise InputError(f"channel_axes: parts does not fit the axes {shape} of {path}; give it to one real axis of 2")
    if uneven := [axes[axis] for axis in stored.joined if axes[axis] not in ("snapshots", "times")]:
        raise InputError(
            f"channel_axes: the cells or files of {path} differ in their number of {uneven[0]}, where {shape} is read "
            f"as {','.join(axes)}; make them alike, or give channel_axes"
        )
    return axes


def reading(stored: StoredArray, axes: tuple[str, ...]) -> str:
    """How the axes were read, as a clause for notes and refusals."""
    count = {role: math.prod(n for n, name in zip(stored.shape, axes, strict=True) if name == role) for role in axes}
    users = f" and {count['users']} users" if "users" in count else ""
    ordered = "".join(f"{count[role]} {role}, " for role in ("times", "subcarriers", "paths") if role in count)
    counts = f"{count.get('snapshots', 1)} snapshots of {ordered}{count['antennas']} antennas{users}"
    return f"read {_shown(stored)} as {','.join(axes)}: {counts}"


def arranged(values: np.ndarray, axes: tuple[str, ...], roles: tuple[str, ...] = ()) -> np.ndarray:
    """A complex copy with one axis for each of ``roles``: snapshots, users and antennas. Axes of one name merge."""
    order = ("parts", *(roles or ("snapshots", "users", "antennas")))
    groups = [[axis for axis, name in enumerate(axes) if name == role] for role in order]
    shape = [math.prod(values.shape[axis] for axis in group) for group in groups]
    parts = values.transpose([axis for group in groups for axis in group]).reshape(shape)
    out = np.array(parts[0], np.result_type(parts.dtype, np.complex64), order="C")
    if len(parts) == 2:
        out.imag = parts[1]
    return out


def _shown(stored: StoredArray) -> str:
    if not stored.axis_names:
        return str(stored.shape)
    return f"({', '.join(f'{name} {size}' for name, size in zip(stored.axis_names, stored.shape, strict=True))})"


def _by_name(stored: StoredArray) -> tuple[str, ...] | None:
    """The roles, if the file calls one axis antennas and leaves no doubt about the users."""
    axes = tuple(
        next((role for role, pattern in _ROLES_BY_NAME.items() if re.fullmatch(pattern, name.lower())), "snapshots")
        for name in stored.axis_names
    )
    others = axes[stored.stacked :].count("snapshots")
    return axes if axes.count("antennas") == 1 and (others <= 1 or "users" in axes) else None


def _usual(path: str, stored: StoredArray) -> tuple[str, ...]:
    """Cells and files count snapshots. What each holds is read as a whole file would be."""
    stacked = stored.stacked if stored.stacked < len(stored.shape) else 0
    shape, own = _shown(stored), stored.shape[stacked:]
    if len(stored.shape) >= 3 and len(own) <= 3 and 2 in own and not stored.is_complex:
        raise InputError(
            f"channel_axes: {path} is real, {shape}, and its axis of 2 may hold real and imaginary parts; "
            "name the axes, such as snapshots,antennas,parts"
        )
    if len(stored.shape) < 2:
        raise InputError(f"channel: {path} holds an array of {shape}; save one of (snapshots, antennas)")
    if len(own) > 3:
        example = ",".join(("snapshots",) * (len(stored.shape) - 3) + _USUAL_AXES)
        raise InputError(f"channel_axes: {path} has the axes {shape}; name each, such as {example}")
    return ("snapshots",) * stacked + (("antennas",) if len(own) == 1 else _USUAL_AXES[: len(own)])


def channel_variable(path: str, arrays: Variables, wanted: str) -> tuple[str, StoredArray, list[str]]:
    """The variable that is ``wanted``, or else the only one that could hold channels, and notes on the choice."""
    if wanted:
        pieces = {f"{name}/{label}": each for name, array in arrays.items() for label, each in array.pieces.items()}
        if (name := named_array(arrays, wanted) or named_array(pieces, wanted)) is None:
            raise InputError(f"channel_variable: {path} has no {wanted!r}; it holds {listing(arrays)}; name one")
        return name, (pieces | arrays)[name], []

    possible = {name: array for name, array in arrays.items() if array.kind not in ("text", "logical")}
    if not possible:
        held = f" but {listing(arrays)}" if arrays else ""
        raise InputError(f"channel: {path} holds no numeric array{held}; save one of (snapshots, antennas)")
    if len(possible) == 1:
        return *next(iter(possible.items())), []
    matrices = [name for name, array in possible.items() if _is_matrix(array)]
    candidates = [name for name in matrices if arrays[name].is_complex] or matrices
    choice = candidates[0] if len(candidates) == 1 else None
    rivals = [name for name in possible if name != choice and _is_rival(name, choice, arrays)]
    if choice is None or rivals:
        why = next((f"{name!r} {arrays[name].problem}, or " for name in rivals if arrays[name].problem), "")
        raise InputError(f"channel_variable: {path} holds {listing(arrays)}; {why}name the one with the channels")
    others = {name: array for name, array in possible.items() if name != choice and (array.problem or name in matrices)}
    kind = arrays[choice].kind
    return (
        choice,
        arrays[choice],
        [f"took {choice!r}, its only {kind} matrix, and not {listing(others)}"] * bool(others),
    )


def _is_matrix(array: StoredArray) -> bool:
    return not array.problem and sum(size > 1 for size in array.shape) > 1 and array.size > 0


def _is_rival(name: str, choice: str | None, arrays: Variables) -> bool:
    """Whether a variable that is not the obvious choice, perhaps because it is unreadable, may be the one meant."""
    array = arrays[name]
    if array.size == 1 and not array.problem:
        return False
    if choice is None or (_CHANNEL_NAME.fullmatch(name) and (array.problem or not _CHANNEL_NAME.fullmatch(choice))):
        return True
    if _CHANNEL_NAME.fullmatch(choice) and arrays[choice].is_complex:
        return False
    if arrays[choice].is_complex:
        return bool(array.problem) and (array.is_complex or array.size > arrays[choice].size)
    return array.is_complex or (array.kind == "unknown" and not _CHANNEL_NAME.fullmatch(choice))
