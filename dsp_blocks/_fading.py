"""Block fading: Rayleigh and keyhole channels, with large-scale fading."""

import numpy as np

from dsp_blocks._kernel import Array, aligned_zeros, kernel
from dsp_blocks._random import fill_normal, random_key
from dsp_blocks._scenario import Scenario


def user_variances(scenario: Scenario, blocks: int, purpose: str, frame: int) -> Array:
    """The variance of a user's channel entries given its keyhole gains, ``β Σ_j |c_j a_j|²``: ``(blocks, users)``."""
    large_scale = np.array(scenario.large_scale, np.float32)
    if scenario.channel == "rayleigh":
        return np.tile(large_scale, (blocks, 1))
    shares = np.square(scenario.keyhole_gains)
    gains = np.empty((1, blocks * scenario.users, scenario.keyholes), np.complex64)
    fill_normal(gains, random_key(scenario.seed, f"{purpose} keyholes", frame))
    power = np.abs(gains[0]) ** 2 @ (shares / shares.sum()).astype(np.float32)
    return power.reshape(blocks, -1) * large_scale


@kernel
def _scale_users(channel: Array, variances: Array) -> None:
    for block in range(channel.shape[0]):
        for user in range(channel.shape[1]):
            parts, deviation = channel[block, user].view(np.float32), np.sqrt(variances[block, user])
            for n in range(len(parts)):
                parts[n] *= deviation


def fill_channel(out: Array, scenario: Scenario, purpose: str, frame: int) -> Array:
    """Draw independent channels into ``out``, ``(blocks, users, antennas)``.

    A keyhole channel is ``√β Σ_j c_j a_j b_j`` with Gaussian ``a_j`` and ``b_j``. Given the ``a_j`` that sum is itself
    Gaussian, so it is drawn as one vector, whatever the number of keyholes.
    """
    fill_normal(out, random_key(scenario.seed, purpose, frame))
    _scale_users(out, user_variances(scenario, len(out), purpose, frame))
    return out


def draw_channel(scenario: Scenario, frame: int = 0) -> Array:
    """The channel ``h`` that the loopback emulator uses in a frame, ``(subbands, users, antennas)``; ``E|h|² = β``."""
    return Fading(scenario).at(frame)


class Fading:
    """The channel of each frame, drawn once and kept while that frame may still be in flight."""

    ages = False  # whether the channel changes within a frame

    def __init__(self, scenario: Scenario) -> None:
        self._scenario = scenario
        self._frames: dict[int, Array] = {}

    def at(self, frame: int, position: int = 0) -> Array:
        """The channel at one symbol of a frame, ``(subbands, users, antennas)``."""
        if frame not in self._frames:
            scenario = self._scenario
            if len(self._frames) > 3:
                out = self._frames.pop(next(iter(self._frames)))
            else:
                out = aligned_zeros((scenario.subbands, scenario.users, scenario.antennas))
            self._frames[frame] = fill_channel(out, scenario, "channel", frame)
        return self._frames[frame]
