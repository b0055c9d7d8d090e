"""The base station's linear MMSE estimate of the channel, from received uplink pilots."""

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, Slot, aligned_zeros, checked
from dsp_blocks._mimo.pilots import orthogonal_pilots
from dsp_blocks._numerics import kernel, product
from dsp_blocks._scenario import Scenario


def estimate_variance(scenario: Scenario) -> Array:
    """``γ = τρβ² / (τρβ + 1)``: the variance of one entry of each user's estimate, ``(users,)``."""
    energy, large_scale = scenario.pilot_symbols * scenario.uplink_power, np.array(scenario.large_scale)
    return energy * large_scale**2 / (energy * large_scale + 1)


def _despreader(scenario: Scenario) -> Array:
    large_scale = np.array(scenario.large_scale)
    gain = scenario.uplink_power**0.5 * large_scale / (scenario.pilot_symbols * scenario.uplink_power * large_scale + 1)
    pilots = orthogonal_pilots(scenario.pilot_symbols, scenario.users)
    return np.ascontiguousarray(gain[:, None] * pilots.conj().T, np.complex64)


@kernel
def _despread(despreader: Array, received: Array, out: Array) -> None:
    for subband in range(received.shape[1]):
        product(despreader, received[:, subband], out[subband])


def estimate_channel(received: ArrayLike, scenario: Scenario) -> Array:
    """The LMMSE estimate from pilots ``y[t, m] = √ρu Σ_k Φ[t, k] h[k, m] + w``, with ``orthogonal_pilots`` Φ:

        ĥ[k, m] = √ρu β_k / (τ ρu β_k + 1) · Σ_t conj(Φ[t, k]) y[t, m].

    ``received`` is ``(pilot_symbols, subbands, antennas)``; the result is ``(subbands, users, antennas)``.
    """
    received = checked("received", received, (scenario.pilot_symbols, "subbands", "antennas"))
    out = aligned_zeros((received.shape[1], scenario.users, received.shape[2]))
    _despread(_despreader(scenario), received, out)
    return out


class ChannelEstimator(Block):
    """Uplink samples ``(subbands, antennas)`` in; once a frame, the estimate ``(subbands, users, antennas)`` out."""

    def __init__(self, scenario: Scenario) -> None:
        self.input = Input(scenario.subbands, scenario.antennas)
        self.output = Output(scenario.subbands, scenario.users, scenario.antennas, per_frame=True)
        self._despreader, self._length = _despreader(scenario), scenario.pilot_symbols

    def start(self) -> None:
        self._received = aligned_zeros((self._length, *self.input.shape))

    def work(self, uplink: Chunk) -> None:
        if uplink.slot != Slot.UPLINK_PILOTS:
            return
        received, end = uplink.samples, uplink.offset + uplink.count
        if uplink.count < self._length:
            self._received[uplink.offset : end] = received
            received = self._received
        if end == self._length:
            out = self.output.buffer(1)
            _despread(self._despreader, received, out[0])
            self.output.send(out, uplink)
