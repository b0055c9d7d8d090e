"""A scenario's rates and bounds, and the estimates that they rest on.

Those come from the stream's estimators, run on Monte Carlo draws of what a user sees by the end of the downlink slot.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from dsp_blocks._algorithms import (
    DRAWS,
    Estimator,
    Observation,
    channel_model,
    draw_gain_matrices,
    draw_gains,
    make_estimator,
    power_shares,
    slow_constants,
)
from dsp_blocks._core import Array, InputError, aligned_zeros, checked, scalar
from dsp_blocks._gains import GainDraws, SlowConstants
from dsp_blocks._modulation import constellation
from dsp_blocks._numerics import add_normal, fill_bits, fill_normal, random_key, to_antennas
from dsp_blocks._scenario import Scenario
from dsp_blocks._theory import side_information_rate, use_and_forget_rate, water_fill


def sample_count(scenario: Scenario, kind: type[Estimator], leave_one_out: bool, exact_power: bool) -> float:
    """How many data samples an estimator sees. Refuses a slot that it cannot work in."""
    if scenario.channel_statistics == "learned":
        raise InputError("channel_statistics: these draws are of a base station that is told; use `pilotless run`")
    if exact_power and kind.needs_samples:
        raise InputError(f"exact_power: {kind.name} works on samples, and an endless slot has too many; leave it out")
    count = scenario.downlink_symbols - scenario.pilot_ports * kind.needs_pilots - (leave_one_out and kind.uses_data)
    if count < 1:
        raise InputError(f"downlink_symbols: {scenario.downlink_symbols} leave {kind.name} no samples; give more")
    return math.inf if exact_power else count


def _received(scenario: Scenario, alpha: Array, power: Array, count: int, purpose: str) -> Array:
    """``y = Σ_k' √(ρd η_k') α_kk' s_k' + w``, ``(count, blocks, users)``."""
    shape, key = (count, *alpha.shape[:2]), random_key(scenario.seed, f"{purpose} symbols")
    if scenario.bits_per_symbol:
        labels = np.empty(shape, np.uint8)
        fill_bits(labels, key, 0, scenario.bits_per_symbol)
        symbols = constellation(scenario.modulation).take(labels)
    else:
        symbols = fill_normal(aligned_zeros(shape), key)
    samples = aligned_zeros(shape)
    to_antennas(symbols, np.ascontiguousarray((alpha * np.sqrt(power)).swapaxes(1, 2)), samples)
    return add_normal(samples, random_key(scenario.seed, f"{purpose} downlink noise"))


def _mean_power(expected: Array, samples: Array | None, count: float, key: int) -> Array:
    """ξ: of the samples if there are any, and otherwise as Gaussian symbols give it, ``expected · Gamma(n, 1/n)``."""
    if samples is not None:
        parts = samples[: int(count)].view(np.float32)
        energy = np.einsum("nbk,nbk->bk", parts, parts)
        return (energy[:, ::2] + energy[:, 1::2]) / count
    if math.isinf(count):
        return expected
    return expected * np.random.default_rng(key % 2**64).standard_gamma(count, expected.shape, np.float32) / count


def draw_estimates(
    scenario: Scenario,
    draws: int,
    own_estimators: Sequence[type[Estimator]] = (),
    *,
    leave_one_out: bool = False,
    exact_power: bool = False,
    purpose: str = "study",
    constants: SlowConstants | None = None,
) -> tuple[GainDraws, dict[str, Array]]:
    """Draw coherence blocks, and each estimator's final estimate in them: complex64 ``(draws, users)``, by name.

    Each estimator has the frame that it needs, as in the paper: only those that use downlink pilots give up part of the
    slot. ``leave_one_out`` withholds one sample, as the bounds require. ``exact_power`` is the paper's τd = ∞, where
    ξ is the expected power. Each ``purpose`` has draws of its own. ``constants`` replace ``slow_constants(scenario)``.
    """
    scenario = scenario.with_estimators(own_estimators)
    draws, kinds = DRAWS.convert("draws", draws), scenario.algorithms.estimators
    counts = {name: sample_count(scenario, kind, leave_one_out, exact_power) for name, kind in kinds.items()}
    if not channel_model(scenario).block_fading:
        raise InputError("doppler: these draws are of block fading; leave it out, or stream the link to see ageing")
    if scenario.ofdm:
        raise InputError("waveform: these draws are of an ideal radio; leave it out, or stream the link to see ofdm")
    heard = [name for name, kind in kinds.items() if kind.uses_data]
    sampled = not exact_power and any(scenario.bits_per_symbol or kinds[name].needs_samples for name in heard)
    users, constants = scenario.users, constants or slow_constants(scenario)
    most = 2**20 // (users * max(users, scenario.downlink_symbols)) if sampled else min(2**18 // users, 2**16)
    batches = math.ceil(draws / max(most, 1))
    blocks = math.ceil(draws / batches)

    def framed(pilots: bool) -> Scenario:
        listed = [name for name in scenario.estimator if kinds[name].needs_pilots == pilots]
        return scenario.replace(estimator=listed, subbands=blocks, base_station_workers=1, decide="slot")

    frames = {pilots: framed(pilots) for pilots in {kind.needs_pilots for kind in kinds.values()}}
    estimators = {name: make_estimator(kind, frames[kind.needs_pilots], constants) for name, kind in kinds.items()}
    gain, interference = np.empty((batches, blocks, users), np.complex64), np.empty((batches, blocks, users), "f4")
    estimates = {name: np.empty(gain.shape, np.complex64) for name in kinds}
    nothing = np.empty((0, blocks, users), np.complex64)
    for batch in range(batches):
        label, samples = f"{purpose} {batch}", None
        if sampled:
            drawn, alpha = draw_gain_matrices(scenario, blocks, label)
            samples = _received(scenario, alpha, constants.power, int(max(counts.values())), label)
        else:
            drawn = draw_gains(scenario, blocks, label)
        gain[batch], interference[batch] = drawn.gain, drawn.interference
        expected = 1 + drawn.interference + constants.power * (drawn.gain.real**2 + drawn.gain.imag**2)
        key = random_key(scenario.seed, f"{label} power")
        powers = {count: _mean_power(expected, samples, count, key) for count in {counts[name] for name in heard}}
        for name, kind in kinds.items():
            pilot = nothing[:, 0]
            if kind.needs_pilots:
                pilot = np.sqrt(scenario.pilot_ports * constants.power) * drawn.gain
                pilot += 0 if drawn.contamination is None else scenario.pilot_ports**0.5 * drawn.contamination
                add_normal(pilot[None], random_key(scenario.seed, f"{label} pilot noise"))
            seen = Observation(  # copies, so that no estimator can change what another sees
                power=powers.get(counts[name], expected)[None].copy(),
                count=np.full((1, 1, 1), counts[name], np.float32),
                samples=samples[: int(counts[name])].copy() if kind.needs_samples and samples is not None else nothing,
                pilot=pilot,
                true_gain=drawn.gain[None].copy() if kind.needs_truth else nothing,
            )
            estimators[name].reset()
            estimators[name].estimate(seen, estimates[name][batch : batch + 1])

    def joined(array: Array) -> Array:
        return array.reshape(-1, users)[:draws]

    return GainDraws(joined(gain), joined(interference)), {name: joined(value) for name, value in estimates.items()}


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
    bandwidth = scalar("bandwidth", bandwidth, float, 1, 1e12)
    symbols = max(scenario.downlink_symbols - scenario.pilot_ports * pilots, 0)
    return bandwidth * symbols / scenario.coherence_symbols * np.asarray(rate, float)
