"""``pilotless keygen``."""

import click

from flowgraphs._cli.output import note


@click.command("keygen")
@click.argument("path", metavar="FILE")
def command(path: str) -> None:
    """Make the key for a run across hosts.

    Copy FILE to every host over a safe channel, such as scp, and name it in the placement file.
    """
    from flowgraphs._runtime import write_key

    write_key(path)
    note(f"wrote {path}; copy it to every host, and name it as `key` in the placement file")
