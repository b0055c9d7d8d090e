"""Which of a file's variables holds the channels."""

import re

from dsp_blocks._core import InputError
from dsp_blocks._files.arrays import named_array
from dsp_blocks._files.stored import StoredArray, Variables, listing

_CHANNEL_NAME = re.compile(
    r"(.*/)?(h|csi|cfr|cir|chan|channels?)(_?(\d|#|ul|dl|all|est|true|freq|mat|matrix|data|cell|coeffs?))*",
    re.IGNORECASE,
)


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
