"""The baseline: the same link in batched NumPy, as fast as we can make it.

It works a whole slot at a time, in single precision, in the layout that suits BLAS (subband first), into arrays made
once, with NumPy's fastest generator.
"""

import numpy as np

from dsp_blocks import Scenario, constellation, orthogonal_pilots, slow_constants


class NumpyLink:
    """Keyhole channel, ZF, equal power, β = 1, 16-QAM and the running blind receiver."""

    def __init__(self, scenario: Scenario) -> None:
        blocks, users, antennas = scenario.subbands, scenario.users, scenario.antennas
        length, energy = scenario.downlink_symbols, scenario.pilot_symbols * scenario.uplink_power
        self.pilots = orthogonal_pilots(scenario.pilot_symbols, users) * np.float32(scenario.uplink_power**0.5)
        self.despreader = np.ascontiguousarray(self.pilots.conj().T / np.float32(energy + 1))
        self.amplitude = np.float32((scenario.downlink_power / users) ** 0.5)
        self.constants = slow_constants(scenario)
        self.points = constellation("16qam")
        self.random = np.random.Generator(np.random.SFC64(0))
        self.counts = np.arange(1, length + 1, dtype=np.float32)[:, None]
        self.channel, self.estimate, self.weights = np.empty((3, blocks, users, antennas), np.complex64)
        self.uplink = np.empty((blocks, scenario.pilot_symbols, antennas), np.complex64)
        self.samples = np.empty((blocks, length, antennas), np.complex64)
        self.downlink = np.empty((blocks, length, users), np.complex64)
        self.keyholes = np.empty((blocks, users, 1), np.complex64)
        self.symbols = self.points[self.random.integers(16, size=self.downlink.shape)]
        self._normal(self.uplink)

    def _normal(self, out: np.ndarray) -> np.ndarray:
        parts = out.view(np.float32)
        self.random.standard_normal(dtype=np.float32, out=parts)
        parts *= np.float32(0.5**0.5)
        return out

    def base_station(self) -> np.ndarray:
        """Pilots in, LMMSE, ZF, precoded symbols out."""
        estimate = np.matmul(self.despreader, self.uplink, out=self.estimate)
        conjugate = estimate.conj()
        inverse = np.linalg.inv(conjugate @ estimate.swapaxes(1, 2))
        inverse *= (self.amplitude / np.sqrt(np.einsum("skk->sk", inverse).real))[..., None]
        np.matmul(inverse, conjugate, out=self.weights)
        return np.matmul(self.symbols, self.weights, out=self.samples)

    def whole_link(self) -> tuple[float, float, float]:
        """One frame: the mean squared error of the final estimate, the error power, and the bit error rate."""
        self._normal(self.channel)
        self.channel *= self._normal(self.keyholes)
        self._normal(self.uplink)
        self.uplink += self.pilots @ self.channel
        labels = self.random.integers(16, size=self.downlink.shape, dtype=np.uint8)
        np.take(self.points, labels, out=self.symbols, mode="wrap")
        received = self._normal(self.downlink)
        received += self.base_station() @ self.channel.swapaxes(1, 2)

        excess = np.cumsum(received.real**2 + received.imag**2, axis=1) / self.counts - 1 - self.constants.interference
        gain = np.where(excess > 0, np.sqrt(np.abs(excess)), self.amplitude * self.constants.mean_amplitude)
        received *= 1 / gain
        outer = np.float32(2 / 10**0.5)
        real, imaginary = received.real, received.imag
        decided = (real < 0) * np.uint8(8) + (imaginary < 0) * np.uint8(4)
        decided += (np.abs(real) > outer) * np.uint8(2) + (np.abs(imaginary) > outer)

        truth = (self.channel[:, :, None] @ self.weights[..., None])[..., 0, 0]
        error = (received - self.symbols).ravel()
        squared_error = np.mean(np.abs(gain[:, -1] - truth) ** 2) / self.amplitude**2
        wrong_bits = np.bitwise_count(decided ^ labels).sum()
        return float(squared_error), float(np.vdot(error, error).real / error.size), float(wrong_bits / labels.size / 4)
