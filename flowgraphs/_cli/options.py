"""Flags that several commands share, other than the scenario's."""

import functools
from collections.abc import Callable
from typing import Any

import click

from dsp_blocks._core import InputError
from flowgraphs._scope import USUAL_PORT

json_option = click.option("--json", "as_json", is_flag=True, help="Print one JSON object instead of tables.")
lead_option = click.option(
    "--lead", metavar="X", type=float, default=0.1, help="Seconds by which bursts are sent ahead (0.1)."
)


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


def scope_options(function: Callable[..., Any]) -> Callable[..., Any]:
    """Add ``--scope`` and ``--scope-port``; ``function`` gets ``scope``, an open ``Scope`` or None."""

    @click.option("--scope", is_flag=True, help="Watch the link live on a local web page.")
    @click.option(
        "--scope-port", type=int, metavar="N", help=f"The page's port; implies --scope ({USUAL_PORT}, or any if busy)."
    )
    @functools.wraps(function)
    def with_scope(scope: bool, scope_port: int | None, **options: Any) -> Any:
        if not scope and scope_port is None:
            return function(scope=None, **options)
        from flowgraphs._scope.scope import Scope

        with Scope(scope_port) as opened:
            return function(scope=opened, **options)

    return with_scope
