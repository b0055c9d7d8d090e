"""Drawing effective gains for a study, against explicit batched NumPy: ``python -m benchmarks.gain_draws``."""

import functools

import numpy as np

from benchmarks.timing import median_times, per_block, show
from dsp_blocks import Scenario, draw_gains

BLOCKS = 128  # NumPy's best batch: it stays in the cache


def numpy_gains(scenario: Scenario, generator: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Whole channels in single precision, with ZF by its K × K Gram matrix; equal powers and β = 1."""
    users, antennas = scenario.users, scenario.antennas

    def normal(columns: int, deviation: float) -> np.ndarray:
        parts = generator.standard_normal((BLOCKS, users, 2 * columns), np.float32)
        parts *= np.float32(deviation * 0.5**0.5)
        return parts.view(np.complex64)

    channel = normal(antennas, 1)
    if scenario.channel == "keyhole":
        channel *= normal(1, 1)
    heard = normal(antennas, (scenario.pilot_symbols * scenario.uplink_power) ** -0.5)
    heard += channel
    adjoint = heard.conj().swapaxes(1, 2)
    alpha = channel @ adjoint
    if scenario.precoder == "zf":
        inverse = np.linalg.inv(heard @ adjoint)
        alpha, energy = alpha @ inverse, np.diagonal(inverse, axis1=1, axis2=2).real
    else:
        energy = np.vecdot(heard, heard).real
    alpha /= np.sqrt(energy)[:, None]
    gain = np.diagonal(alpha, axis1=1, axis2=2)
    return gain, (np.vecdot(alpha, alpha).real - np.abs(gain) ** 2) * (scenario.downlink_power / users)


def main() -> None:
    generator, draws = np.random.default_rng(0), 10_000
    for channel in ("rayleigh", "keyhole"):
        for precoder in ("mr", "zf"):
            scenario = Scenario(channel=channel, precoder=precoder)
            trials = {
                antennas: per_block(functools.partial(draw_gains, scenario.replace(antennas=antennas), draws), draws)
                for antennas in (100, 4096)
            }
            times = median_times(
                {**trials, 0: per_block(functools.partial(numpy_gains, scenario, generator), BLOCKS, 2)}
            )
            show(f"{channel}, {precoder}, 100 × 10: one draw", times[100], "µs")
            show("  speed over explicit batched NumPy", times[0] / times[100], target=10)
            show("  time at 4096 antennas over time at 100", times[4096] / times[100])


if __name__ == "__main__":
    main()
