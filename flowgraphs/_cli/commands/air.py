"""``pilotless air``."""

import click

from dsp_blocks._scenario import CHANNEL, EMULATED_RADIOS, FRAME, Scenario, on_radios, reads
from flowgraphs._cli.output import announce_compiling, note
from flowgraphs._cli.scenario_options import Use, scenario_options

USE = Use(reads(FRAME, CHANNEL, EMULATED_RADIOS), "the air carries what the stations send, on one channel", on_radios)


@click.command("air")
@click.option("--address", metavar="ADDRESS", default="5600", help="A port on this host, HOST:PORT or ipc://… (5600).")
@click.option("--insecure", is_flag=True, help="Allow an address beyond this host. Anyone who reaches it can join.")
@scenario_options(USE)
def command(scenario: Scenario, address: str, insecure: bool) -> None:
    """Serve the emulated radios and channel to base-station and user programs, until Ctrl-C.

    They join with --radio air, in any order, and may leave and come back. The channel is drawn once, and moves with
    --speed-kmh. The air's clock waits for a slow program.
    """
    from hw._adapters.air.server import AirServer

    announce_compiling()
    server = AirServer(scenario, address, insecure=insecure, log=note)
    note(f"the air is ready for --radio air:address={server.address}")
    server.serve()
