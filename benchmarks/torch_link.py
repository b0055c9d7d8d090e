"""The same link on Sionna, with plain torch where Sionna has no such function or a slower one."""

import torch
from sionna.phy.mapping import qam
from sionna.phy.mimo import rzf_precoding_matrix

from dsp_blocks import Scenario, orthogonal_pilots, slow_constants


def normal(*shape: int) -> torch.Tensor:
    return torch.randn(shape, dtype=torch.complex64)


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
        self.points = torch.tensor(qam(4))
        self.symbols = self.points[torch.randint(16, (self.blocks, self.users, self.length))]
        self.uplink = normal(self.blocks, scenario.pilot_symbols, self.antennas)

    def base_station(self) -> torch.Tensor:
        """Pilots in, LMMSE, ZF, precoded symbols out."""
        self.weights = rzf_precoding_matrix(self.despreader @ self.uplink).mul_(self.amplitude)
        return self.weights @ self.symbols

    def whole_link(self) -> tuple[float, float, float]:
        """One frame: the mean squared error of the final estimate, the error power, and the symbol error rate."""
        channel = normal(self.blocks, self.users, self.antennas).mul_(normal(self.blocks, self.users, 1))
        self.uplink = normal(*self.uplink.shape).add_(self.pilots @ channel)
        labels = torch.randint(16, self.symbols.shape)
        self.symbols = torch.take(self.points, labels)
        received = normal(*self.symbols.shape).baddbmm_(channel, self.base_station())

        excess = torch.cumsum(received.real**2 + received.imag**2, 2) / self.counts - self.floor
        gain = torch.where(excess > 0, excess.abs().sqrt(), self.fallback)
        parts = torch.view_as_real(received.mul_(1 / gain))
        halves = 4 * (parts < 0).view(torch.uint8) + (parts.abs() > 2 / 10**0.5).view(torch.uint8)
        decided = 2 * halves[..., 0] + halves[..., 1]

        truth = (channel * self.weights.mT).sum(2)
        squared_error = ((gain[..., -1] - truth).abs() ** 2).mean() / self.amplitude**2
        error = torch.view_as_real(received.sub_(self.symbols)).ravel()
        wrong = torch.count_nonzero(decided != labels.to(torch.uint8))
        return float(squared_error), float(error @ error) / labels.numel(), float(wrong) / labels.numel()
