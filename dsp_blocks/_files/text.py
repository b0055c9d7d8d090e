"""Reading small text files however they were saved."""

import codecs
import json
import os
import re
import tomllib
from collections.abc import Callable
from typing import Any

from dsp_blocks._core import InputError

_TOML_STRING = rb"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')"""


def read_text(path: str | os.PathLike[str], limit: int = 2**20, tidy: Callable[[bytes], bytes] = bytes) -> str:
    """The text of a UTF-8, UTF-16 or UTF-32 file of at most ``limit`` bytes, with plain newlines and no mark.

    ``tidy`` may change the file's UTF-8 bytes before they are decoded.
    """
    try:
        with open(path, "rb") as file:
            raw = file.read(limit + 1)
    except OSError as error:
        raise InputError(f"{path}: cannot be read ({error.strerror}); check the path") from None
    if len(raw) > limit:
        raise InputError(f"{path}: larger than the limit of {limit} bytes; check that it is the right file")
    encoding = json.detect_encoding(raw)  # by its mark, or else by the zeros around a first letter of ASCII
    try:
        raw = raw.removeprefix(codecs.BOM_UTF8) if encoding.startswith("utf-8") else raw.decode(encoding).encode()
        return tidy(re.sub(rb"\r+\n?", b"\n", raw)).decode().rstrip("\x1a\0")
    except UnicodeDecodeError as error:
        line = error.object.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}: line {line} is not valid {error.encoding}; save the file as UTF-8") from None


def _tidy_toml(raw: bytes) -> bytes:
    """Outside strings, drop comments (whose code page does not matter), and mend no-break spaces and ``True``."""
    pattern = _TOML_STRING + rb"|\b((?i:true|false))\b|#.*|\xc2\xa0"
    return re.sub(pattern, lambda found: found[1] or (found[2] or b" ").lower(), raw)


def read_toml(
    path: str | os.PathLike[str], example: str = 'write lines such as users = 4 and precoder = "zf"'
) -> dict[str, Any]:
    """The tables of a TOML file. One that sets nothing is refused: it is more likely cut short than meant."""
    text = read_text(path, tidy=_tidy_toml)
    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        fix = "write a path with / or in single quotes" if re.search("Unescaped|hex value", str(error)) else example
        raise InputError(f"{path}: not TOML ({error}); {fix}") from None
    if not tables:
        raise InputError(f"{path}: holds no settings; check that it was saved")
    return tables
