"""``pilotless calibrate``."""

import os

import click

from dsp_blocks._core import InputError
from dsp_blocks._scenario import EMULATED_ARRAY, FRAME, Condition, Scenario, on_radios, reads, when
from flowgraphs._cli.options import json_option, lead_option
from flowgraphs._cli.output import print_json
from flowgraphs._cli.scenario_options import Use, scenario_options

_EMULATED = Condition(lambda _: click.get_current_context().params["spec"] is None, "with a --radio of your own")
USE = Use(reads(FRAME, "antennas", when(_EMULATED, EMULATED_ARRAY)), "the array only listens to itself", on_radios)


@click.command("calibrate")
@click.option("--out", metavar="FILE", required=True, help="Where to save it, for --calibration FILE.")
@click.option("--radio", "spec", metavar="KIND:KEY=VALUE,…", help="The array, as for base-station (the emulator).")
@lead_option
@scenario_options(USE)
@json_option
def command(scenario: Scenario, out: str, spec: str | None, lead: float, as_json: bool) -> None:
    """Calibrate an array's reciprocity over the air, and save the result.

    Each antenna sends in turn while the others listen; no user takes part. The result holds until the radio is
    retuned or restarted. If its error is above -10 dB, nothing is saved and the exit status is 1.
    """
    if os.path.isdir(out) or not os.path.basename(out) or not os.access(os.path.dirname(out) or ".", os.W_OK):
        raise InputError(f"out: {out!r} cannot be written; name a file in a folder that exists")
    scenario = on_radios(scenario)

    from hw._adapters.spec import make_radio
    from hw._emulation import Ether
    from hw._modem import calibrate
    from hw._radio import Radio

    radio: Radio
    if spec is None:
        ether = Ether(scenario)
        radio, spec = ether.base_station, ether.name
    else:
        radio = make_radio(
            spec, channels=scenario.antennas, sample_rate=scenario.sample_rate, frequency=scenario.frequency
        )
    with radio:
        calibration = calibrate(scenario, radio, spec, lead)
    calibration.save(out)
    errors = calibration.antenna_error_db
    if as_json:
        figures = {"error_db": calibration.error_db, "antenna_error_db": errors.tolist()}
        print_json({"version": 1, "path": out, **figures, "caveat": calibration.caveat or None})
    else:
        click.echo(f"Error {calibration.error_db:.1f} dB; worst at antenna {errors.argmax()}, {errors.max():.1f} dB")
        if calibration.caveat:
            click.echo(f"Note: {calibration.caveat}")
        click.echo(f"Saved to {out}")
