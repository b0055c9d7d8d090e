"""Local partial MMSE precoding, whose cost at a site does not grow with the network."""

from functools import cached_property

import numpy as np

from dsp_blocks._core import Array, InputError
from dsp_blocks._mimo.mmse import Mmse
from dsp_blocks._mimo.regularised import regularised_beams
from dsp_blocks._scenario import Scenario


def norm_draws(sites: int, antennas: int) -> int:
    """How many draws give the beams' mean norms. Few antennas need more, since less averages out."""
    return min(max(2**20 // (sites * antennas), 2048 if antennas <= 16 else 512), 2**15)


class LpMmse(Mmse):
    """The beams of ``mmse`` over the users that the site serves, at unit norm on average.

    A site finds that average from draws of its own slow statistics, the same wherever it runs.
    """

    name = "lp-mmse"
    uses_all_users = False

    @classmethod
    def check_scenario(cls, scenario: Scenario) -> None:
        if scenario.sampled:
            raise InputError(f"precoder: {cls.name} needs the channel's law, unknown behind a radio; choose mmse")

    def fill_weights(self, estimate: Array, amplitudes: Array, out: Array) -> None:
        regularised_beams(estimate, self._loading(), (amplitudes * self._scales).astype(np.float32), False, out)

    @cached_property
    def _scales(self) -> Array:
        training, users, antennas = self.estimation.training, self.scenario.users, self.scenario.antennas
        blocks = int(np.clip(2**17 // (users * antennas) | 8, 8, 1000))
        rough = self.statistics.variance**-0.5  # keeps the squares of a distant user's beam within single precision
        rough = (rough / self.scenario.uplink_power).clip(1, 1e30).astype(np.float32)
        beams, energy = np.empty((users, antennas, blocks), np.complex64), np.zeros(users)
        for batch in range(batches := -(-norm_draws(training.sites, antennas) // blocks)):
            estimate = self.estimation.checked_estimate(training.draw_pilots(blocks, "beam norms", batch), True)
            regularised_beams(estimate, self._loading(), rough, False, beams.transpose(2, 0, 1))
            parts = beams.reshape(users, -1).view(np.float32)
            energy += np.vecdot(parts, parts)
        return rough * np.where(energy > 0, energy / (batches * blocks), np.inf) ** -0.5
