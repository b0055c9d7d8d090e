"""A radio as users wrote them for the first release, round an emulated one, with the habits of a USRP."""

import numpy as np

from hw import Radio, make_radio


class Usrp(Radio):
    """It knows only ``now``, ``transmit`` and ``receive``. At ``overflow``, half its receivers turn."""

    def __init__(self, spec, scenario, user=None, delay=256, residual=431.7, overflow=None):
        channels = scenario.antennas if user is None else 1
        super().__init__((channels,), scenario.sample_rate)
        self.inner = make_radio(spec, channels=channels, sample_rate=self.sample_rate, frequency=0, user=user)
        self.counters, self.delay, self.residual, self.overflow = self.inner.counters, delay, residual, overflow
        self.filters, self.turns = np.zeros((17, channels), np.complex64), np.ones(channels, np.complex64)

    def open(self):
        self.inner.open()

    def close(self):
        self.inner.close()

    def now(self):
        return self.inner.now()

    def transmit(self, samples, time):
        if time < self.now():
            self.counters.late += 1
            return
        through = np.concatenate([self.filters, samples])
        sent, self.filters = through[:-17], through[-17:]
        sent[:32] *= np.linspace(0, 1, 32)[: len(sent), None] ** 2
        self.inner.transmit(
            sent * np.exp(-2j * np.pi * self.residual * time / self.sample_rate), time + self.delay - 17
        )

    def receive(self, out, time):
        whole = self.inner.receive(out, time)
        if self.overflow is not None and time >= self.overflow:
            self.overflow, self.turns[1::2], whole = None, np.exp(2j), False
            self.counters.overflows += 1
        out *= self.turns * whole
        return whole
