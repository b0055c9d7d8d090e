"""From the users' symbols to the antennas' samples."""

from numpy.typing import ArrayLike

from dsp_blocks._core import Array, Block, Chunk, Input, Output, aligned_zeros, checked
from dsp_blocks._numerics import to_antennas
from dsp_blocks._scenario import Scenario


def precode(symbols: ArrayLike, weights: ArrayLike) -> Array:
    """``x[t, s, m] = Σ_k symbols[t, s, k] · weights[s, k, m]``, for symbol t, subband s, user k and antenna m."""
    weights = checked("weights", weights, ("subbands", "users", "antennas"))
    symbols = checked("symbols", symbols, ("symbols", *weights.shape[:2]))
    out = aligned_zeros((*symbols.shape[:2], weights.shape[2]))
    to_antennas(symbols, weights, out)
    return out


class Precoder(Block):
    """Symbols ``(subbands, users)`` and the frame's ``weights`` in, samples ``(subbands, antennas)`` out.

    The antennas are those of some ``sites`` (all).
    """

    def __init__(self, scenario: Scenario, sites: range | None = None) -> None:
        antennas = scenario.antennas * len(sites) if sites else scenario.total_antennas
        self.input = Input(scenario.subbands, scenario.users)
        self.weights = Input(scenario.subbands, scenario.users, antennas, per_frame=True)
        self.output = Output(scenario.subbands, antennas)

    def work(self, symbols: Chunk, weights: Chunk) -> None:
        out = self.output.scratch(symbols.count)
        to_antennas(symbols.samples, weights.samples[0], out)
        self.output.send(out, symbols)
