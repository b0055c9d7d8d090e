"""The LDPC decoder against Sionna's belief propagation: speed on one core, and the SNR needed for 10% block errors.

``python -m benchmarks.ldpc --thorough`` takes about ten minutes: it compares the encoders at every lifting size, and
measures the SNR on more codes and more words.
"""

import importlib.util
import math
import os
import platform
import subprocess
import sys
from collections.abc import Callable

import numpy as np

from benchmarks.narrow_cpus import CPUS
from benchmarks.timing import median_times, per_block, show
from dsp_blocks import LdpcCode
from dsp_blocks._coding.ldpc import LIFTING_SETS, MAX_INFORMATION_BITS, choose_lifting
from dsp_blocks._core.arrays import Array

ITERATIONS = 20
CODES = ((1024, 2048), (2000, 2400))
# k, n and words. Sionna's layered schedule slows with the graph's rows, so two codes are left to its flooding.
MORE_CODES = ((400, 2000, 200), (200, 400, 500), (1024, 2048, 200), (2000, 2400, 300), (8448, 9504, 100))
LARGE_CODES = ((1000, 3000, 300), (8448, 16896, 100))
Decoder = Callable[[Array], Array]


class NoisyWords:
    """Random words on QPSK in plain noise. Every decoder and every SNR meets the same bits and the same noise."""

    def __init__(self, code: LdpcCode, words: int) -> None:
        generator = np.random.default_rng(0)
        self.bits = generator.integers(0, 2, (words, code.information_bits), np.uint8)
        self._signs = 1 - 2 * code.encode(self.bits).astype(np.float32)
        self._noise = generator.standard_normal(self._signs.shape, np.float32)

    def llrs(self, snr_db: float) -> Array:
        """The exact ratios at this Es/N0."""
        snr = 10 ** (snr_db / 10)
        return 2 * snr * self._signs + 2 * snr**0.5 * self._noise

    def error_rate(self, decode: Decoder, snr_db: float) -> float:
        return float((decode(self.llrs(snr_db)) != self.bits).any(axis=1).mean())

    def threshold(self, decode: Decoder, low: float, high: float, halvings: int) -> float:
        """The SNR of 10% block errors: by halving the interval, then by interpolating the rate's logarithm."""
        rates = {}
        for _ in range(halvings):
            middle = (low + high) / 2
            rates[middle] = self.error_rate(decode, middle)
            low, high = (middle, high) if rates[middle] > 0.1 else (low, middle)
        above, below = (rates[end] if end in rates else self.error_rate(decode, end) for end in (low, high))
        if not above > 0.1 >= below:
            raise RuntimeError(f"10% block errors lie outside {low:.2f} to {high:.2f} dB")
        return low + (high - low) * math.log(above / 0.1) / math.log(above / max(below, 0.5 / len(self.bits)))


def ours(code: LdpcCode, stop_early: bool = True) -> Decoder:
    return lambda llrs: code.decode(llrs, ITERATIONS, stop_early)[0]


def sionna(code: LdpcCode, batch: int = 32, **options: object) -> Decoder:
    """Sionna's decoder, which never stops early and takes log P(1)/P(0). By default it is exact and floods."""
    import torch
    from sionna.phy.fec.ldpc import LDPC5GDecoder, LDPC5GEncoder

    torch.set_num_threads(1)
    torch.set_grad_enabled(False)
    decoder = LDPC5GDecoder(LDPC5GEncoder(code.information_bits, code.coded_bits), **{"num_iter": ITERATIONS} | options)
    return lambda llrs: torch.cat([decoder(part) for part in torch.from_numpy(-llrs).split(batch)]).numpy()


def code_for_each_lifting(base_graph: int) -> list[tuple[LdpcCode, int]]:
    """Codes of random lengths and rates, with their bits per symbol. Every third has about the lowest rate."""
    generator, lowest, codes = np.random.default_rng(base_graph), {1: 0.334, 2: 0.201}[base_graph], []
    lengths = generator.permutation(np.arange(12, MAX_INFORMATION_BITS[base_graph] + 1)).tolist()
    by_lifting = {choose_lifting(bits, base_graph): bits for bits in lengths}
    for index, lifting in enumerate(sorted(LIFTING_SETS)):
        bits, rate = by_lifting[lifting], generator.uniform(lowest, 0.9) if index % 3 else lowest
        order = (1, 2, 4, 6, 8)[index % 5] if bits > 100 else 1
        codes.append((LdpcCode(bits, int(bits / rate) // order * order, order, base_graph), order))
    return codes


def encodes_as_sionna(code: LdpcCode, bits_per_symbol: int, base_graph: str | None) -> bool:
    import torch
    from sionna.phy.fec.ldpc import LDPC5GEncoder

    theirs = LDPC5GEncoder(code.information_bits, code.coded_bits, bits_per_symbol, base_graph)
    bits = np.random.default_rng(code.coded_bits).integers(0, 2, (3, code.information_bits))
    return np.array_equal(code.encode(bits), theirs(torch.tensor(bits, dtype=torch.float32)).numpy())


def label(code: LdpcCode) -> str:
    return f"k={code.information_bits}, n={code.coded_bits}"


def speed(code: LdpcCode, with_sionna: bool, cpu: str = "") -> None:
    """Against the fastest of Sionna's exact and min-sum rules, each at a small and a large batch."""
    llrs, bits = NoisyWords(code, 64).llrs(0.0), code.information_bits

    def trial(decode: Decoder, words: int, repeats: int = 1) -> Callable[[], float]:
        return per_block(lambda: decode(llrs[:words]), words * bits, repeats)

    trials = {"ours": trial(ours(code, stop_early=False), 64, 10)}
    if with_sionna:
        for rule in ("boxplus-phi", "minsum"):
            trials |= {f"{rule} {batch}": trial(sionna(code, batch, cn_update=rule), batch) for batch in (8, 32)}
    times = median_times(trials, rounds=3)
    own = times.pop("ours")
    show(f"{cpu}{label(code)}, {ITERATIONS} iterations, no early stop", 1 / own, "Mbit/s")
    if with_sionna:
        best = min(times.values())
        show(f"  over Sionna at its fastest ({1 / best:.3f} Mbit/s)", best / own, target=100)


def gap(code: LdpcCode, words: int, halvings: int, schedules: tuple[str, ...] = ("layered", "flooding")) -> None:
    """Against Sionna's exact rule on the same layered schedule, and on its default, flooding."""
    noisy = NoisyWords(code, words)
    own = noisy.threshold(ours(code), -8, 12, 9)
    print(f"  {label(code)}: 10% block errors at {own:.2f} dB ({words} words)")
    for schedule in schedules:
        theirs = noisy.threshold(sionna(code, cn_schedule=schedule), own - 0.4, own + 0.4, halvings)
        verdict = "met" if own - theirs <= 0.3 else "MISSED"
        print(f"    Sionna, {schedule}: {theirs:.2f} dB, {own - theirs:+.2f} dB   target +0.3: {verdict}", flush=True)


def main(thorough: bool = False) -> None:
    with_sionna = importlib.util.find_spec("sionna") is not None
    if thorough and with_sionna:
        for graph in (1, 2):
            same = [encodes_as_sionna(code, order, f"bg{graph}") for code, order in code_for_each_lifting(graph)]
            print(f"  base graph {graph}: bit-exact at {sum(same)} of {len(same)} lifting sizes", flush=True)
        for bits, coded, words in MORE_CODES:
            gap(LdpcCode(bits, coded), words, 2)
        for bits, coded, words in LARGE_CODES:
            gap(LdpcCode(bits, coded), words, 2, ("flooding",))
        return
    for sizes in CODES:
        speed(LdpcCode(*sizes), with_sionna)
    speed(LdpcCode(8448, 16896), with_sionna=False)
    for cpu, settings in CPUS.items() if platform.machine() == "x86_64" else ():
        script = f"from benchmarks.ldpc import *; speed(LdpcCode(*CODES[0]), False, '{cpu}: ')"
        subprocess.run([sys.executable, "-c", script], env=os.environ | settings, check=True)
    if not with_sionna:
        show("Sionna", None)
        return
    for sizes in CODES:
        gap(LdpcCode(*sizes), 128, 1)


if __name__ == "__main__":
    main("--thorough" in sys.argv[1:])
