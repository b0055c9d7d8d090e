"""The flags that open the scope."""

import functools
from collections.abc import Callable
from typing import Any

import click

from flowgraphs._scope.port import USUAL_PORT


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
