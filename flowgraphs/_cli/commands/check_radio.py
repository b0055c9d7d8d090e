"""``pilotless check-radio``."""

import dataclasses
from typing import TYPE_CHECKING, Any

import click

from dsp_blocks._core import RunError
from flowgraphs._cli.options import json_option, lead_option
from flowgraphs._cli.output import print_json

if TYPE_CHECKING:
    from hw._checks import Survey

_HOST_SECONDS = 0.005  # that the suggested frame leaves for the base station's work, and for its hiccups


@click.command("check-radio")
@click.option("--radio", "spec", metavar="KIND:KEY=VALUE,…", required=True, help="The radio, as for base-station.")
@click.option("--channels", metavar="N", type=int, default=1, help="Channels to check (1).")
@click.option("--sample-rate", metavar="X", type=float, required=True, help="Samples a second.")
@click.option("--frequency", metavar="X", type=float, required=True, help="Carrier in Hz.")
@lead_option
@json_option
def command(spec: str, channels: int, sample_rate: float, frequency: float, lead: float, as_json: bool) -> None:
    """Check that a radio does what the link relies on, and suggest a scenario for it.

    It transmits short bursts of noise. Every transmitter must reach one of the radio's own receivers, through an
    attenuator or the air, 10 dB or more above the noise. The exit status is 1 if a promise is broken.
    """
    from hw._adapters.spec import make_radio
    from hw._checks import survey_radio

    survey = survey_radio(make_radio(spec, channels=channels, sample_rate=sample_rate, frequency=frequency), lead)
    report = {"version": 1} | dataclasses.asdict(survey) | _advice(survey, channels, sample_rate, frequency)
    if as_json:
        print_json(report)
    else:
        _print(report, sample_rate)
    if broken := sum(map(bool, survey.faults.values())):
        raise RunError(f"radio: {broken} of {len(survey.faults)} promises are broken")


def _advice(survey: "Survey", channels: int, sample_rate: float, frequency: float) -> dict[str, Any]:
    from hw._checks import lines_for, shortest_frame
    from hw._radio import PADDING

    if survey.reaction is None:
        return {"shortest_frame_seconds": None, "scenario": None}
    lines, least = lines_for(channels, sample_rate, frequency), survey.reaction + (survey.loop_delay or 0) + 2 * PADDING
    symbols, _ = shortest_frame(lines, 2 * least + _HOST_SECONDS * sample_rate)
    return {
        "shortest_frame_seconds": shortest_frame(lines, least)[1],
        "scenario": lines | {"coherence_symbols": symbols},
    }


def _print(report: dict[str, Any], sample_rate: float) -> None:
    for promise, fault in report["faults"].items():
        click.echo(f"FAIL  {promise}: {fault}" if fault else f"ok    {promise}")
    for note in report["notes"]:
        click.echo(f"note  {note}")
    click.echo()
    for key, name in [("loop_delay", "Loop delay"), ("packet_size", "Packet size"), ("reaction", "Quickest answer")]:
        if report[key] is not None:
            click.echo(f"{name}: {report[key]} samples, {1000 * report[key] / sample_rate:.3g} ms")
    if report["calibration_error_db"] is not None:
        click.echo(f"Calibration error: {report['calibration_error_db']:.0f} dB")
    if report["scenario"]:
        click.echo(f"Shortest frame: {1000 * report['shortest_frame_seconds']:.3g} ms, if the host took no time\n")
        click.echo("# For the scenario file, with time to spare. If radios differ, take the most coherence_symbols.")
        for key, value in report["scenario"].items():
            click.echo(f'{key} = "{value}"' if isinstance(value, str) else f"{key} = {value:.12g}")
