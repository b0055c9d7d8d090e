"""A scenario's rates and bounds."""

import math

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._algorithms import channel_model, power_shares
from dsp_blocks._core import Array, InputError, Parameter, checked
from dsp_blocks._gains import GainDraws
from dsp_blocks._scenario import Scenario
from dsp_blocks._theory import side_information_rate, use_and_forget_rate, water_fill


def hardened_sum_capacity(scenario: Scenario) -> float:
    """``max Σ_k log2(1 + ρd η_k β_k M)`` over the shares η: what ``sum_capacity`` tends to if the channel hardens.

    It supposes many more antennas than users. With a channel file, β_k includes the user's mean power in it.
    """
    gains = scenario.downlink_power * scenario.antennas * np.array(scenario.large_scale)
    gains *= channel_model(scenario).powers
    return float(np.log1p(water_fill(gains) * gains).sum() / math.log(2))


def _checked(scenario: Scenario, draws: GainDraws, estimate: ArrayLike) -> tuple[Array, Array, Array, Array]:
    gain = checked("draws", draws.gain, ("draws", scenario.users))
    if len(gain) < 10:
        raise InputError(f"draws: {len(gain)} are too few for a bound; give thousands")
    interference = checked("draws", draws.interference, gain.shape, np.float32)
    power = scenario.downlink_power * power_shares(scenario)
    return gain, interference, checked("estimate", estimate, gain.shape), power


def capacity_bound(scenario: Scenario, draws: GainDraws, estimate: ArrayLike) -> Array:
    """The paper's bound with the estimate α̂ as side information, ``(users,)``:

        R = E log2(1 + P |E{α | α̂}|² / (1 + E{I | α̂} + P Var{α | α̂})),   P = ρd η,   I the interference power.

    ``estimate`` is any estimate of ``draws.gain`` that did not see the symbol being decoded; the symbols are Gaussian.
    ``draw_estimates(..., leave_one_out=True)`` gives such.

    The conditional moments come from about √draws / 2 equal-count bins of Re α̂. Within a bin, each part of α is fitted
    by a line in that part of α̂: were it taken as constant, the bin's width would count as noise and cap the rate.
    The fit's sampling error is taken off ``|E{α | α̂}|²``, or few draws would raise the bound above the truth.
    """
    return side_information_rate(*_checked(scenario, draws, estimate))


def use_and_forget_bound(scenario: Scenario, draws: GainDraws, estimate: ArrayLike) -> Array:
    """The bound of a receiver that divides by α̂ and then forgets it, ``(users,)``:

        R = log2(1 + |E{α/α̂}|² / (Var{α/α̂} + E{(1 + I) / |α̂|²} / P)).

    The arguments are those of ``capacity_bound``. An estimate that is ever zero gives zero. Algorithm 1 comes
    arbitrarily close to zero in deep fades, so on keyhole channels its figure keeps falling slowly with more draws.
    """
    return use_and_forget_rate(*_checked(scenario, draws, estimate))


def net_throughput(scenario: Scenario, rate: ArrayLike, bandwidth: float = 20e6, pilots: bool = False) -> Array:
    """Bits a second: ``B · τd/τc · R``, less the downlink ``pilots`` in τd if the rate needed them. B is in Hz."""
    bandwidth = Parameter(float, "", low=1, high=1e12).convert("bandwidth", bandwidth)
    symbols = max(scenario.downlink_symbols - scenario.pilot_ports * pilots, 0)
    return bandwidth * symbols / scenario.coherence_symbols * np.asarray(rate, float)
