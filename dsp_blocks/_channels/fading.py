"""A model's channel at each symbol of each frame."""

import numpy as np

from dsp_blocks._channels.model import ChannelModel
from dsp_blocks._channels.spreading import ageing_weights
from dsp_blocks._core import Array, InputError, aligned_zeros
from dsp_blocks._scenario import Scenario

_MOST_ENTRIES = 2**28


def channel_model(scenario: Scenario) -> ChannelModel:
    """The scenario's channel model."""
    return scenario.algorithms.channel(scenario)


def draw_channel(scenario: Scenario, frame: int = 0, position: int = 0) -> Array:
    """The loopback emulator's channel ``h`` at a symbol of a frame, ``(subbands, users, antennas)``; ``E|h|² = β``."""
    return Fading(scenario).at(frame, position)


class Fading:
    """The channel of each frame, drawn once and kept while that frame may still be in flight."""

    def __init__(self, scenario: Scenario) -> None:
        self._model = channel_model(scenario)
        self.ages = not self._model.block_fading  # whether the channel changes within a frame
        positions = np.arange(scenario.coherence_symbols if self.ages else 1)
        self._weights = ageing_weights(2 * np.pi * scenario.doppler * positions)
        self._shape = self._weights.shape[1], scenario.subbands, scenario.users, scenario.antennas
        self._frames: dict[int, Array] = {}
        keyholes = 0 if self._model.keyhole_shares is None else len(self._model.keyhole_shares)
        entries = self._weights.shape[1] * scenario.subbands * scenario.users * (scenario.antennas + keyholes)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"subbands: a frame's channel takes {entries / 2**27:.1f} GiB, over the limit of "
                f"{_MOST_ENTRIES / 2**27:g} GiB; lower subbands, antennas, users, keyholes or doppler"
            )

    def at(self, frame: int, position: int = 0) -> Array:
        """The channel at one symbol of a frame, ``(subbands, users, antennas)``."""
        terms = self._frames[frame] if frame in self._frames else self._draw(frame)
        if not self.ages:
            return terms[0]
        parts = self._weights[position] @ terms.reshape(len(terms), -1).view(np.float32)
        return parts.view(np.complex64).reshape(terms.shape[1:])

    def _draw(self, frame: int) -> Array:
        terms = self._frames.pop(next(iter(self._frames))) if len(self._frames) > 3 else aligned_zeros(self._shape)
        if self.ages:
            self._model.fill_terms(terms, frame)
            terms *= np.sqrt(self._model.scenario.large_scale).astype(np.float32)[:, None]
        else:
            self._model.fill(terms[0], "channel", frame)
        self._frames[frame] = terms
        return terms
