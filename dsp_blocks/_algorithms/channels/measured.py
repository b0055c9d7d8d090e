"""Channels from a file."""

from collections.abc import Hashable

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._channels import distinct_rows
from dsp_blocks._core import Array, InputError
from dsp_blocks._numerics import random_key
from dsp_blocks._parameters import Parameters, measured_channels


class Measured(ChannelModel):
    """Each block takes one of the file's snapshots at random; if it has no users, a different one for each user."""

    reads: tuple[str, ...] = ("channel_variable", "channel_axes")

    @classmethod
    def check_scenario(cls, scenario: Parameters) -> None:
        """The precoder's refusal may come of misread axes."""
        try:
            scenario.algorithms.precoder.check_scenario(scenario)
        except InputError as error:
            reading = measured_channels(scenario).reading
            raise InputError(f"{error}, or check channel_axes and channel_variable ({reading})") from None

    def __init__(self, scenario: Parameters) -> None:
        super().__init__(scenario)
        self._file = measured_channels(scenario)
        self._has_users = self._file.snapshots.shape[1] > 1

    @property
    def laws(self) -> list[Hashable]:
        return super().laws if self._has_users else [0] * self.scenario.users

    @property
    def powers(self) -> Array:
        return super().powers * self._file.powers[: self.scenario.users]

    def _snapshots(self, out: Array, purpose: str, index: int) -> Array:
        snapshots, users = self._file.snapshots, self.scenario.users
        rows = np.empty((len(out), 1 if self._has_users else users), np.int64)
        distinct_rows(random_key(self.scenario.seed, purpose, index), len(snapshots), rows)
        out[:] = snapshots[rows[:, 0], :users] if self._has_users else snapshots[rows, 0]
        return out
