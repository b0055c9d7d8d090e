"""What a radio said, other than samples: one JSON object a line, in a file beside the recording."""

from pathlib import Path

import msgspec

from dsp_blocks._core import InputError
from hw._radio import RadioCounters

NAMESPACE = "pilotless"
VERSION = "1.1.0"  # of the SigMF extension, which covers the journal


class Entry(msgspec.Struct, omit_defaults=True):
    at: int  # the end of the latest receive
    bursts: int = 0  # how many had been sent
    now: int | None = None  # what the clock read
    lost: int = 0  # the length of that receive, if it was not whole
    counters: RadioCounters | None = None  # if they changed


def recording_files(path: str | Path) -> tuple[Path, Path, Path]:
    """The metadata, samples and journal that belong to a name, given with or without a SigMF ending."""
    stem = str(path)
    for ending in (".sigmf-meta", ".sigmf-data", ".sigmf"):
        stem = stem.removesuffix(ending)
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data"), Path(f"{stem}.journal")


def read_journal(path: Path) -> list[Entry]:
    """A last line without its end was cut by a kill, and is left out."""
    if not path.is_file():
        return []
    *lines, _ = path.read_bytes().split(b"\n")
    try:
        return [msgspec.json.decode(line, type=Entry) for line in lines]
    except msgspec.DecodeError as error:
        raise InputError(f"radio: {path} is damaged ({error}); move it away to replay the samples alone") from None
