"""The keyhole channel, which does not harden."""

import numpy as np

from dsp_blocks._channels.model import mixed
from dsp_blocks._channels.rayleigh import Rayleigh
from dsp_blocks._channels.spreading import term_purposes
from dsp_blocks._core import Array
from dsp_blocks._scenario import Scenario


class Keyhole(Rayleigh):
    """``Σ_j c_j a_j b_j``, with a Gaussian number a_j and vector b_j. The user moves, so the a_j age and the b_j stay.

    Given the a_j that sum is itself Gaussian, so a snapshot is drawn as one vector, whatever the number of keyholes.
    """

    keyhole_shares: Array

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        powers = np.square(scenario.keyhole_gains)
        self.keyhole_shares = powers / powers.sum()

    def variances(self, blocks: int, purpose: str, index: int) -> Array:
        gains = self._user_draws(blocks, self.scenario.keyholes, f"{purpose} keyholes", index)
        power = np.abs(gains.reshape(-1, self.scenario.keyholes)) ** 2 @ self.keyhole_shares.astype(np.float32)
        return power.reshape(blocks, -1) * np.array(self.scenario.large_scale, np.float32)

    def fill_terms(self, out: Array, frame: int) -> None:
        vectors = out[: self.scenario.keyholes]  # the triangular factor mixes these few to the same effect as all
        super().fill_terms(vectors, frame)
        mix = np.asarray(np.linalg.qr(np.moveaxis(self._gains(len(out), out.shape[1], frame), 0, -1), mode="r"))
        mix = (mix * np.sign(mix[..., :1, :1].real)).astype(np.complex64)
        np.einsum("skvt,vskm->tskm", mix, vectors.copy(), out=out)

    def _wideband_terms(self, terms: int, frequencies: Array, frame: int) -> Array:
        """Each side of a keyhole has half of the multipath, so that it stays a product at every frequency."""
        scenario, weights = self.scenario, self._tap_weights(frequencies, self._last_tap // 2)
        at_user = mixed(weights, self._gains(terms, weights.shape[1], frame).astype(np.complex64))
        at_array = np.empty((scenario.keyholes, weights.shape[1], scenario.users, scenario.antennas), np.complex64)
        for number, taps in enumerate(at_array):
            self._scattered(taps, f"keyhole {number} at the array", frame)
        return np.einsum("tfkj,jfkm->tfkm", at_user, mixed(weights, at_array))

    def _gains(self, terms: int, blocks: int, frame: int) -> Array:
        """``c_j a_j``, as ``(terms, blocks, users, keyholes)``."""
        keyholes = self.scenario.keyholes
        gains = [self._user_draws(blocks, keyholes, f"{purpose} keyholes", frame) for purpose in term_purposes(terms)]
        return np.stack(gains) * np.sqrt(self.keyhole_shares)
