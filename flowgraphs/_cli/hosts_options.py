"""The flags of a run across hosts."""

import functools
from collections.abc import Callable
from typing import Any

import click

from dsp_blocks._core import InputError


def hosts_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--hosts``, ``--insecure`` and ``--wait``; ``function`` gets one ``hosts``, which may be None."""

    @click.option("--hosts", "path", metavar="FILE", help="Placement file that puts each group of blocks on a host.")
    @click.option("--insecure", is_flag=True, help="With --hosts: go beyond loopback without a key.")
    @click.option("--wait", type=float, metavar="SECONDS", help="With --hosts: how long to wait for the others (30).")
    @functools.wraps(function)
    def with_hosts(path: str | None, insecure: bool, wait: float | None, **options: Any) -> Any:
        if path is None:
            if insecure or wait is not None:
                raise InputError(f"{'insecure' if insecure else 'wait'}: applies across hosts only; add --hosts FILE")
            return function(hosts=None, **options)
        from flowgraphs._runtime import WAIT_SECONDS, Hosts

        return function(hosts=Hosts.load(path, insecure, WAIT_SECONDS if wait is None else wait), **options)

    return with_hosts
