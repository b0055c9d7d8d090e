"""``pilotless study``."""

import click


class _Studies(click.Group):
    """Loads a study only when it is asked for, which keeps NumPy out of ``pilotless --help``."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        from flowgraphs._studies import kinds

        return kinds.names()

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        from flowgraphs._cli.study_command import study_command

        return study_command(cmd_name)


command = _Studies("study", help="Monte Carlo studies with sweeps and confidence intervals.")
