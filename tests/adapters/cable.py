"""The smallest radio that conforms: each transmitter is wired to its own receiver. `flaw` breaks one promise."""

import numpy as np

from hw._radio.interface import Radio


class Cable(Radio):
    def __init__(self, channels, sample_rate, frequency=0.0, flaw=None):
        super().__init__((channels,), sample_rate)
        self.flaw = flaw
        self.clock = 0
        self.bursts = []

    def now(self):
        return 0 if self.flaw == "stopped clock" else self.clock

    def transmit(self, samples, time):
        if time < self.clock:
            self.counters.late += self.flaw != "uncounted late"
            if self.flaw != "sends the tail":
                return
        if self.flaw != "uncounted clipping":
            self.counters.clipped += int(np.count_nonzero(np.abs(samples) > 1))
        burst = samples if self.flaw == "borrows" else samples.copy()
        if self.flaw == "coarse time":
            time -= time % 32
        if self.flaw == "skewed channel" and burst[:, -1].any():
            time += 5
        if self.flaw == "long delay":
            time += 300
        if self.flaw == "long tail":
            burst = burst[:-50]
        if self.flaw == "repeats":
            burst = np.tile(burst, (4, 1))
        if self.flaw == "one burst at a time":
            self.bursts.clear()
        self.bursts.append((time, burst))

    def receive(self, out, time):
        out[...] = 0
        self.clock = time + len(out)
        for start, burst in self.bursts:
            piece = burst[max(time - start, 0) : max(self.clock - start, 0)]
            out[max(start - time, 0) :][: len(piece)] += piece
        self.bursts = [(start, burst) for start, burst in self.bursts if start + len(burst) > self.clock]
        return True
