"""Base-station blocks that learn the large-scale fading from uplink pilots, where the paper's are told it."""

import math
from typing import Any

import numpy as np

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot
from dsp_blocks._mimo import orthogonal_pilots, power_shares, precoding_vectors
from dsp_blocks._ofdm.layout import phasors
from dsp_blocks._scenario import Scenario

_MEMORY = 64  # frames
_RESTART = 30  # times the mean
_SIGNIFICANT = 4  # deviations of the noise's own mean power


class LearningEstimator(Block):
    """A ``ChannelEstimator`` whose β is the mean, over past frames, of each user's pilot power less the noise.

    ``large_scale`` gives β ``(users,)``. It is zero, and so is the estimate, for a user whose pilots do not stand out
    in this frame; such a frame leaves the mean alone. The report has each user's ``beta_db`` and ``pilots_heard``.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.antennas)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self.large_scale = Output(scenario.users, dtype=np.float32, per_frame=True)
        self._energy = scenario.pilot_symbols * scenario.uplink_power
        pilots = orthogonal_pilots(scenario.pilot_symbols, scenario.users)
        self._despreader = pilots.conj().T / math.sqrt(scenario.pilot_symbols)
        self._received = np.zeros((scenario.subbands, scenario.pilot_symbols, scenario.antennas), np.complex64)
        self._mean = np.zeros(scenario.users)
        self._heard, self._counts = np.zeros((2, scenario.users), np.int64)  # frames in all, and in the mean

    def work(self, uplink: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS:
            return
        self._received[:, uplink.offset : uplink.offset + uplink.count] = uplink.samples.swapaxes(0, 1)
        if uplink.offset + uplink.count < self._received.shape[1]:
            return
        despread = self._despreader @ self._received  # √(τ ρu) h, in unit noise
        excess = (np.abs(despread) ** 2).mean(axis=(0, 2), dtype=float) - 1
        present = excess > _SIGNIFICANT / math.sqrt(despread[:, 0].size)
        self._counts[excess > _RESTART * self._energy * self._mean] = 0  # what came before was not this user
        self._heard += present
        self._counts += present
        self._mean += present * (excess / self._energy - self._mean) / np.clip(self._counts, 1, _MEMORY)
        large_scale = present * self._mean
        gain = math.sqrt(self._energy) * large_scale / (self._energy * large_scale + 1)
        self.large_scale.send(large_scale[None], uplink)
        self.output.send((despread * gain.astype(np.float32)[:, None])[None], uplink)

    def report(self) -> dict[str, Any]:
        levels = [10 * math.log10(mean) if mean > 0 else None for mean in self._mean]
        return {"beta_db": levels, "pilots_heard": self._heard.tolist()}


class LearningBeamformer(Block):
    """A ``Beamformer`` that takes β from a ``LearningEstimator``. An absent user keeps a share of the power, unspent,
    so that the others' gains do not jump as it comes and goes.

    Each user's weights are also turned, subband by subband, to undo the mean delay of its pilots. The phase that the
    user sees then slopes across the subbands as it does within them, which lets it tell a steep slope from its alias.
    """

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self.large_scale = Input(scenario.users, dtype=np.float32, per_frame=True)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._scenario, self._known = scenario, np.zeros(scenario.users)

    def work(self, estimate: Chunk, large_scale: Chunk) -> None:
        self._known = np.where(large_scale.samples[0] > 0, large_scale.samples[0], self._known)
        learned = with_large_scale(self._scenario, np.where(self._known > 0, self._known, self._known.max()))
        amplitudes = np.sqrt(learned.downlink_power * power_shares(learned)).astype(np.float32)
        channel = estimate.samples[0]
        slopes = np.angle(np.vecdot(channel[:-1], channel[1:]).sum(axis=0))
        factors = amplitudes * phasors(np.outer(np.arange(len(channel)), slopes))
        self.output.send((precoding_vectors(channel, learned) * factors[..., None])[None], estimate)


def with_large_scale(scenario: Scenario, levels: Array) -> Scenario:
    """The scenario with a learned β for each user in place of its own."""
    return scenario.replace(beta_db=np.clip(10 * np.log10(levels + 1e-30), -100, 100).tolist())
