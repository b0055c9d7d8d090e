"""What the hosts of a run share: the placement file, which says who runs which group, and the CURVE key."""

import ipaddress
import os
import re
import socket
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

import zmq
from zmq.utils import z85

from dsp_blocks._core import InputError, Parameter, RunError, check_version, plain_spelling
from dsp_blocks._files import read_toml
from flowgraphs._runtime.sockets import Addresses

PLACEMENT_VERSION = 1
WAIT_SECONDS = 30.0
_KEYS = ("version", "conductor", "key", "groups")
_ADDRESS = re.compile(r"(?:tcp://)?(?:\[(?P<v6>[0-9a-f:.]+)\]|(?P<host>[a-z0-9._-]{1,253})):(?P<port>[0-9]{1,5})", re.I)
KEY_VERSION = 1


@dataclass(frozen=True)
class Hosts:
    """Where the conductor and each group listen, as ``HOST:PORT``.

    Any address beyond loopback needs ``key``, a file from ``pilotless keygen``, unless ``insecure`` is set.
    Each party waits ``wait`` seconds for the others to come.
    """

    conductor: str
    groups: dict[str, str]
    key: str | os.PathLike[str] | None = None
    insecure: bool = False
    wait: float = WAIT_SECONDS
    _secret: bytes | None = field(init=False, repr=False)
    _endpoints: dict[str | None, str] = field(init=False, repr=False)  # by plain group name; None is the conductor

    def __post_init__(self) -> None:
        object.__setattr__(self, "wait", Parameter(float, "", low=0.1, high=1e7).convert("wait", self.wait))
        object.__setattr__(self, "_secret", None if self.key is None else read_key(self.key))
        endpoints: dict[str | None, str] = {}
        exposed = {}
        for group, text in [(None, self.conductor), *self.groups.items()]:
            label, name = ("conductor", None) if group is None else (f"groups.{group}", plain_spelling(group))
            address, port = _resolve(label, text)
            endpoint = f"tcp://[{address}]:{port}" if address.version == 6 else f"tcp://{address}:{port}"
            if name in endpoints:
                raise InputError(f"{label}: this group is given twice; keep one")
            if endpoint in endpoints.values():
                raise InputError(f"{label}: {text} is used twice; give each its own port")
            endpoints[name] = endpoint
            if not address.is_loopback:
                exposed[label] = text
        for label, text in exposed.items():
            if not self._secret and not self.insecure:
                raise InputError(
                    f"{label}: {text} is beyond loopback, and there is no key; make one with `pilotless keygen FILE` "
                    'and add key = "FILE" to the placement file, or pass --insecure on a network that you trust'
                )
        object.__setattr__(self, "_endpoints", endpoints)

    @classmethod
    def load(cls, path: str | os.PathLike[str], insecure: bool = False, wait: float = WAIT_SECONDS) -> Self:
        """Read a placement file. Its ``key`` is relative to the file."""
        example = 'write conductor = "HOST:PORT", then [groups] and lines such as air = "HOST:PORT"'
        values: dict[str, Any] = {}
        for name, value in read_toml(path, example).items():
            if plain_spelling(name) in values:
                raise InputError(f"{name}: given twice in {path}; keep one")
            values[plain_spelling(name)] = value
        check_version(values.get("version", PLACEMENT_VERSION), PLACEMENT_VERSION, "placements")
        for name in values.keys() - _KEYS:
            raise InputError(f"{name!r}: no such key in a placement file; use {', '.join(_KEYS)}")
        groups = values.get("groups")
        if not isinstance(groups, dict) or not groups:
            raise InputError(f"groups: missing from {path}; {example}")
        for name in filter(lambda name: plain_spelling(name) in _KEYS, groups):
            raise InputError(f"{name}: stands under [groups] in {path}; move it above that line")
        if "conductor" not in values:
            raise InputError(f"conductor: missing from {path}; {example}")
        key = None
        if "key" in values:
            name = Parameter(str, "").convert("key", values["key"])
            if not name or "\0" in name:
                raise InputError(f"key: {name!r} is no file name; give the file that `pilotless keygen` wrote")
            key = Path(path).parent / os.path.expanduser(name)
        return cls(values["conductor"], groups, key, insecure, wait)

    def _addresses(self, groups: Iterable[str]) -> Addresses:
        """The addresses of a flowgraph's groups, which must be just those placed."""
        names = {plain_spelling(name): name for name in groups}
        listed = ", ".join(names.values())
        for name in self.groups:
            if plain_spelling(name) not in names:
                raise InputError(f"groups.{name}: the flowgraph has no such group; place these: {listed}")
        for plain, name in names.items():
            if plain not in self._endpoints:
                raise InputError(f"groups: {name} has no host; place all of these: {listed}")
        return Addresses(self._endpoints[None], {name: self._endpoints[plain] for plain, name in names.items()})


def same_group(one: str, other: str) -> bool:
    """Whether two names differ only in letter case, spaces, ``-`` and ``_``."""
    return plain_spelling(one) == plain_spelling(other)


def _resolve(label: str, text: object) -> tuple[ipaddress.IPv4Address | ipaddress.IPv6Address, int]:
    match = _ADDRESS.fullmatch(text.strip()) if isinstance(text, str) else None
    if not match or not 0 < int(match["port"]) < 2**16:
        raise InputError(f'{label}: {text!r} is not an address; give "HOST:PORT", with a port from 1 to 65535')
    host = match["v6"] or match["host"]
    try:
        numeric = match["v6"] or re.fullmatch(r"[0-9.]+", host)
        address = ipaddress.ip_address(host if numeric else socket.gethostbyname(host))
    except (OSError, ValueError):
        raise InputError(f"{label}: the host {host} is unknown; check the name, or give its IP address") from None
    if address.is_unspecified or address.is_multicast:
        raise InputError(f"{label}: the others cannot connect to {host}; give the host's own address")
    return address, int(match["port"])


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
