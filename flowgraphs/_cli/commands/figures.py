"""``pilotless figures``."""

from typing import Any

import click

from flowgraphs._cli.options import json_option
from flowgraphs._cli.output import console, new_table, print_json
from flowgraphs._cli.study_options import execution, execution_options


@click.command("figures")
@click.argument("folder", metavar="DIR")
@click.option("--quick", is_flag=True, help="100 drops instead of the paper's 1,000, and fewer draws.")
@execution_options
@json_option
def command(folder: str, quick: bool, as_json: bool, **where: Any) -> None:
    """Redraw the paper's numerical figures in DIR, with their data."""
    from flowgraphs._studies.paper import redraw

    with execution(**where) as runner:
        result = redraw(folder, quick, runner)
    if as_json:
        print_json(result)
        return

    title = "Gain of blind in 95%-likely throughput, single keyhole (95% interval)"
    table = new_table(title, "", "The paper", "Uniform in area", "Uniform in distance", words=range(4))
    for row in result["headline"]:
        ours = ("{gain:.0%} ({gain_low:.0%} to {gain_high:.0%})".format(**row[key]) for key in ("area", "distance"))
        table.add_row(f"{row['precoder'].upper()} over {row['over']}", f"{row['paper']:.0%}", *ours)
    console().print(table, f"The figures and their data are in {folder}")
