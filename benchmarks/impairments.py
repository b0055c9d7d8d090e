"""What imperfect radios cost: ``python -m benchmarks.impairments [SEEDS]``. It takes some minutes.

For each seed, a file is sent to four users of 32 antennas with typical impairments, and the median EVM of ``em`` is
set against three references: the same multipath on ideal hardware, OFDM with no impairment, and bare symbols. Harsh
impairments are set against typical ones.
"""

import math
import sys
import tempfile
from pathlib import Path

import numpy as np

from dsp_blocks import RunError, Scenario
from flowgraphs import run, send

LINKS = {
    "typical": {"impairments": "typical"},
    "harsh": {"impairments": "harsh"},
    "ideal hardware, same multipath": {"multipath": 0.5},
    "no impairment": {"waveform": "ofdm"},
    "bare symbols": {},
    "typical, calibration off": {"impairments": "typical", "calibration": "off", "frames": 4},
}


def evm_db(scenario: Scenario) -> float:
    return 20 * math.log10(run(scenario)["estimators"]["em"]["evm_median"])


def deliver(scenario: Scenario, attempts: int) -> tuple[int, float]:
    """How many users got a file of 20 kB byte for byte, and the block error rate."""
    content = np.random.default_rng(scenario.seed).bytes(20_000)
    with tempfile.TemporaryDirectory() as folder:
        (source := Path(folder, "file")).write_bytes(content)
        try:
            result = send(scenario, source, folder, attempts)
        except RunError as error:
            result = error.result
        return sum(copy.read_bytes() == content for copy in Path(folder).glob("user-*/file")), result[
            "block_error_rate"
        ]


def main(seeds: int = 20) -> None:
    for channel in ("rayleigh", "keyhole"):
        base = Scenario(antennas=32, users=4, channel=channel, frames=40, placement="inline")
        links = [base.replace(seed=seed, estimator="em", decide="slot") for seed in range(seeds)]
        print(f"{channel}, {seeds} seeds")
        for name, attempts in (("typical", 16), ("harsh", 16), ("typical, calibration off", 2)):
            files, errors = zip(*(deliver(link.replace(**LINKS[name]), attempts) for link in links), strict=True)
            print(f"  {name:28} {sum(files)} of {4 * seeds} files, {np.mean(errors):.1%} block errors", flush=True)
        typical = None
        for name, changes in LINKS.items():
            evm = np.array([evm_db(link.replace(**changes)) for link in links])
            typical = evm if typical is None else typical
            loss = typical - evm
            print(f"  {name:28} EVM {evm.mean():6.2f} dB; typical is {loss.mean():+.2f} dB, at worst {loss.max():+.2f}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
