"""The built-in algorithms again, as a user would write them."""

import numpy as np

import dsp_blocks as dsp


class Zf(dsp.PrecodingRule):
    def vectors(self, estimate):
        return 3e20j * np.linalg.solve(estimate @ estimate.conj().swapaxes(1, 2), estimate).conj().astype(complex)


class Rayleigh(dsp.ChannelModel):
    def draw(self, random, blocks):
        parts = random.normal(0, 0.5**0.5, (2, blocks, self.scenario.users, self.scenario.antennas))
        return parts[0] + 1j * parts[1]


class Shrunk(dsp.ChannelEstimation):
    def estimate(self, observed):
        return observed * (self.large_scale / (self.large_scale + self.noise_variance))[:, None]


class Root(dsp.Estimator):
    def estimate(self, seen, gain):
        excess = (seen.power - 1 - self.constants.interference) / self.constants.power
        gain[:] = np.where(excess > 0, np.sqrt(np.abs(excess)), self.constants.mean_amplitude)
