"""Two baselines on PyTorch: the link written by hand for speed, and the link built from Sionna's blocks."""

import torch
from sionna.phy.channel import AWGN, GenerateFlatFadingChannel
from sionna.phy.mapping import QAMSource, SymbolDemapper, qam
from sionna.phy.mimo import rzf_precoding_matrix
from sionna.phy.utils import complex_normal, compute_ser

from dsp_blocks import Scenario, orthogonal_pilots, slow_constants


def normal(*shape: int) -> torch.Tensor:
    return torch.randn(shape, dtype=torch.complex64)


class TorchLink:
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

    def precoder(self, estimate: torch.Tensor) -> torch.Tensor:
        """ZF's weights, ``(blocks, antennas, users)``."""
        conjugate = estimate.conj_physical()
        inverse = torch.linalg.inv_ex(conjugate @ estimate.mT)[0]
        scale = inverse.diagonal(dim1=1, dim2=2).real.rsqrt().mul_(self.amplitude)
        return (inverse.mul_(scale[..., None]) @ conjugate).mT

    def base_station(self) -> torch.Tensor:
        """Pilots in, LMMSE, ZF, precoded symbols out."""
        self.weights = self.precoder(self.despreader @ self.uplink)
        return self.weights @ self.symbols

    def whole_link(self) -> tuple[float, float, float]:
        """One frame: the mean squared error of the final estimate, the error power, and the symbol error rate."""
        channel = normal(self.blocks, self.users, self.antennas).mul_(normal(self.blocks, self.users, 1))
        self.uplink = normal(*self.uplink.shape).add_(self.pilots @ channel)
        labels = torch.randint(16, self.symbols.shape)
        self.symbols = torch.take(self.points, labels)
        received = normal(*self.symbols.shape).baddbmm_(channel, self.base_station())
        gain = self.equalise(received)
        parts = torch.view_as_real(received)
        halves = 4 * (parts < 0).view(torch.uint8) + (parts.abs() > 2 / 10**0.5).view(torch.uint8)
        wrong = torch.count_nonzero(2 * halves[..., 0] + halves[..., 1] != labels.to(torch.uint8))
        return *self.errors(channel, gain, received), float(wrong) / labels.numel()

    def equalise(self, received: torch.Tensor) -> torch.Tensor:
        """Divide by Algorithm 1's running estimate, in place, and return the last estimate."""
        excess = torch.cumsum(received.real**2 + received.imag**2, 2) / self.counts - self.floor
        gain = torch.where(excess > 0, excess.abs().sqrt(), self.fallback)
        received.mul_(1 / gain)
        return gain[..., -1]

    def errors(self, channel: torch.Tensor, gain: torch.Tensor, equalised: torch.Tensor) -> tuple[float, float]:
        truth = (channel * self.weights.mT).sum(2)
        error = torch.view_as_real(equalised.sub_(self.symbols)).ravel()
        return float(((gain - truth).abs() ** 2).mean()) / self.amplitude**2, float(error @ error) / equalised.numel()


class SionnaLink(TorchLink):
    """Sionna's source, fading, noise, precoder, demapper and error count.

    Sionna has no block for the keyhole, the despreading or Algorithm 1. Its blocks that apply a precoder or a flat
    channel multiply by one vector at a time, so it gets whole matrix products instead, which are faster.
    """

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self.source, self.demapper = QAMSource(4, return_indices=True), SymbolDemapper("qam", 4, hard_out=True)
        self.fading, self.noise = GenerateFlatFadingChannel(self.antennas, self.users), AWGN()
        self.unit = torch.tensor(1.0)

    def precoder(self, estimate: torch.Tensor) -> torch.Tensor:
        return rzf_precoding_matrix(estimate).mul_(self.amplitude)

    def whole_link(self) -> tuple[float, float, float]:
        channel = self.fading(self.blocks).mul_(complex_normal([self.blocks, self.users, 1]))
        self.uplink = self.noise(self.pilots @ channel, self.unit)
        self.symbols, labels = self.source(list(self.symbols.shape))
        received = self.noise(channel @ self.base_station(), self.unit)
        gain = self.equalise(received)
        wrong = compute_ser(labels, self.demapper(received, self.unit))
        return *self.errors(channel, gain, received), float(wrong)
