"""The time of ``track`` for one user's slot, in the stream and as a function with its checks."""

import functools
import time

import numpy as np

import dsp_blocks as dsp

SUBBANDS, SYMBOLS, SLOTS = 150, 56, 20


def slot(modulation: str, snr_db: float, seed: int) -> np.ndarray:
    """Two paths with a delay and a frequency offset, in noise of unit power."""
    random, (row, place) = np.random.default_rng(seed), np.divmod(np.arange(SYMBOLS)[:, None], 4)
    subcarrier = place + 4 * np.arange(SUBBANDS)
    gain = np.exp(1j * (seed + 0.01 * subcarrier + 0.03 * row)) * (1 + 0.3 * np.exp(0.03j * subcarrier + 0.02j * row))
    noise = random.standard_normal((SYMBOLS, 2 * SUBBANDS)).view(complex) / 2**0.5
    sent = random.choice(dsp.constellation(modulation), gain.shape)
    return (10 ** (snr_db / 20) * gain * sent + noise).astype(np.complex64)[..., None]


def by_receiver(receiver: dsp.Receiver, samples: np.ndarray) -> None:
    receiver.work(dsp.Chunk(0, dsp.Slot.DOWNLINK_DATA, 0, SYMBOLS, 0, samples))
    receiver.end_frame(0)


def main() -> None:
    print(f"Median CPU time in ms for {4 * SUBBANDS} subcarriers and {SYMBOLS // 4} OFDM symbols")
    print("| Symbols | SNR, dB | `track` | `track`, running | `dsp.track` |\n" + "|---" * 5 + "|")
    for modulation, snr_db in (("qpsk", 5), ("16qam", 15), ("64qam", 20), ("256qam", 25)):
        link = dsp.Scenario(
            waveform="ofdm", users=1, subbands=SUBBANDS, downlink_symbols=SYMBOLS, modulation=modulation
        )
        receivers = [dsp.Receiver(link.replace(decide=decide), "track") for decide in ("slot", "running")]
        for receiver in receivers:
            receiver.start()
        times = np.empty((SLOTS, 3))
        for seed, row in enumerate(times):
            samples = slot(modulation, snr_db, seed)
            grid = samples.reshape(-1, 4, SUBBANDS).swapaxes(1, 2).reshape(-1, 4 * SUBBANDS)
            calls = [functools.partial(by_receiver, each, samples) for each in receivers]
            for place, call in enumerate([*calls, functools.partial(dsp.track, grid, modulation)]):
                start = time.thread_time()
                call()
                row[place] = time.thread_time() - start
        whole, running, function = 1e3 * np.median(times, axis=0)
        print(f"| {modulation} | {snr_db} | {whole:.2f} | {running:.2f} | {function:.1f} |")


if __name__ == "__main__":
    main()
