"""One module for each command. Its ``USE`` says which parts of a link it runs."""

from flowgraphs._cli.commands.air import command as air_command
from flowgraphs._cli.commands.base_station import command as base_station_command
from flowgraphs._cli.commands.calibrate import command as calibrate_command
from flowgraphs._cli.commands.check_radio import command as check_radio_command
from flowgraphs._cli.commands.figures import command as figures_command
from flowgraphs._cli.commands.keygen import command as keygen_command
from flowgraphs._cli.commands.latency import command as latency_command
from flowgraphs._cli.commands.run import command as run_command
from flowgraphs._cli.commands.send import command as send_command
from flowgraphs._cli.commands.study import command as study_command
from flowgraphs._cli.commands.user import command as user_command
from flowgraphs._cli.commands.worker import command as worker_command

COMMANDS = (
    air_command, base_station_command, calibrate_command, check_radio_command, figures_command, keygen_command,
    latency_command, run_command, send_command, study_command, user_command, worker_command,
)  # fmt: skip
