"""``pilotless check-radio``."""

import click

from dsp_blocks._core import RunError
from flowgraphs._cli.options import json_option
from flowgraphs._cli.output import print_json


@click.command("check-radio")
@click.option("--radio", "spec", metavar="KIND:KEY=VALUE,…", required=True, help="The radio, as for base-station.")
@click.option("--channels", metavar="N", type=int, default=1, help="Channels to check (1).")
@click.option("--sample-rate", metavar="X", type=float, required=True, help="Samples a second.")
@click.option("--frequency", metavar="X", type=float, required=True, help="Carrier in Hz.")
@click.option("--lead", metavar="X", type=float, default=0.1, help="Seconds by which bursts are sent ahead (0.1).")
@json_option
def command(spec: str, channels: int, sample_rate: float, frequency: float, lead: float, as_json: bool) -> None:
    """Hold a radio adapter to the promises of the Radio interface.

    It transmits short bursts of noise. Every transmitter must reach one of the radio's own receivers, through an
    attenuator or the air, 10 dB or more above the noise. The exit status is 1 if a promise is broken.
    """
    from hw._adapters import make_radio
    from hw._radio import check_radio

    faults = check_radio(make_radio(spec, channels=channels, sample_rate=sample_rate, frequency=frequency), lead)
    if as_json:
        print_json({"version": 1, "faults": faults})
    else:
        for promise, fault in faults.items():
            click.echo(f"FAIL  {promise}: {fault}" if fault else f"ok    {promise}")
    if broken := sum(map(bool, faults.values())):
        raise RunError(f"radio: {broken} of {len(faults)} promises are broken")
