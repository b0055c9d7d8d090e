"""The same link on Sionna, with plain torch where Sionna has no such function or a slower one."""

import torch
from sionna.phy.mapping import QAMSource
from sionna.phy.mimo import rzf_precoding_matrix
from sionna.phy.utils import complex_normal

from dsp_blocks import Scenario, orthogonal_pilots, slow_constants


class SionnaLink:
    """Keyhole channel, ZF, equal power, β = 1, 16-QAM and the running blind receiver, on one thread."""

    def __init__(self, scenario: Scenario) -> None:
        torch.set_num_threads(1)
        torch.set_grad_enabled(False)
        self.blocks, self.users, self.antennas = scenario.subbands, scenario.users, scenario.antennas
        self.length = scenario.downlink_symbols
        self.pilots = torch.tensor(orthogonal_pilots(scenario.pilot_symbols, self.users)) * scenario.uplink_power**0.5
        self.despreader = (self.pilots.mH / (scenario.pilot_symbols * scenario.uplink_power + 1)).resolve_conj()
        self.amplitude = (scenario.downlink_power / self.users) ** 0.5
        constants = slow_constants(scenario)
        self.floor = torch.tensor(1 + constants.interference)[:, None]
        self.fallback = torch.tensor(self.amplitude * constants.mean_amplitude)[:, None]
        self.counts = torch.arange(1, self.length + 1)
        self.source = QAMSource(4, return_indices=True)
        self.symbols, _ = self.source([self.blocks, self.users, self.length])
        self.uplink = complex_normal([self.blocks, scenario.pilot_symbols, self.antennas])

    def base_station(self) -> torch.Tensor:
        """Pilots in, LMMSE, ZF, precoded symbols out."""
        self.weights = rzf_precoding_matrix(self.despreader @ self.uplink) * self.amplitude
        return self.weights @ self.symbols

    def whole_link(self) -> tuple[float, float, float]:
        """One frame: the mean squared error of the final estimate, the error power, and the symbol error rate."""
        channel = complex_normal([self.blocks, self.users, self.antennas]) * complex_normal(
            [self.blocks, self.users, 1]
        )
        self.uplink = self.pilots @ channel + complex_normal(list(self.uplink.shape))
        self.symbols, labels = self.source([self.blocks, self.users, self.length])
        received = channel @ self.base_station() + complex_normal(list(self.symbols.shape))

        excess = torch.cumsum(received.real**2 + received.imag**2, 2) / self.counts - self.floor
        gain = torch.where(excess > 0, excess.abs().sqrt(), self.fallback)
        equalised = received * (1 / gain)
        real, imaginary, outer = equalised.real, equalised.imag, 2 / 10**0.5
        decided = 8 * (real < 0) + 4 * (imaginary < 0) + 2 * (real.abs() > outer) + (imaginary.abs() > outer)

        truth = (channel * self.weights.mT).sum(2)
        squared_error = ((gain[..., -1] - truth).abs() ** 2).mean() / self.amplitude**2
        error = torch.view_as_real(equalised - self.symbols)
        return float(squared_error), 2 * float(error.square().mean()), float((decided != labels).float().mean())
