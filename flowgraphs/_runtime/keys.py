"""The CURVE key that the hosts of a run share."""

import os
from pathlib import Path

import zmq
from zmq.utils import z85

from dsp_blocks._core import InputError, Parameter, RunError
from dsp_blocks._files import read_toml

KEY_VERSION = 1


def write_key(path: str | os.PathLike[str]) -> None:
    """Write a new secret key to a file that only its owner can read. An existing file is never overwritten."""
    secret = z85.decode(zmq.curve_keypair()[1]).hex()
    text = f'# A pilotless key: whoever has it can join a run.\nversion = {KEY_VERSION}\nsecret = "{secret}"\n'
    try:
        descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
    except FileExistsError:
        raise InputError(f"key: {path} exists, and hosts may rely on it; delete it or give another name") from None
    except OSError as error:
        raise InputError(
            f"key: {path} cannot be written ({error.strerror}); give a file in a writable folder"
        ) from None
    try:
        with open(descriptor, "w") as file:
            file.write(text)
    except OSError as error:
        Path(path).unlink()
        raise RunError(f"key: {path} cannot be written ({error.strerror})") from None


def read_key(path: str | os.PathLike[str]) -> bytes:
    """The secret key of a file, in ZeroMQ's text form."""
    not_a_key = InputError(f"key: {path} is not a key; make one with `pilotless keygen` and copy it to every host")
    if not os.access(path, os.R_OK):
        raise InputError(f"key: {path} cannot be read; make it with `pilotless keygen` and copy it to every host")
    try:
        values = {name.lower(): value for name, value in read_toml(path).items()}
        version = Parameter(int, "", low=1).convert("version", values.get("version"))
    except InputError:
        raise not_a_key from None
    if version > KEY_VERSION:
        raise InputError(f"key: {path} has version {version}, and this release reads up to {KEY_VERSION}; upgrade")
    try:
        secret = bytes.fromhex(values["secret"])
    except (KeyError, TypeError, ValueError):
        raise not_a_key from None
    if len(secret) != 32:
        raise not_a_key
    return z85.encode(secret)
