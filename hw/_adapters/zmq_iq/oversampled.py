"""A wire that runs faster than the link, as srsRAN's does at its ``base_srate``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from dsp_blocks._core import InputError
from hw._radio import Radio, check_shape, full_scale_copy

_MOST_FACTOR = 1000


class Oversampled(Radio):
    """``wire`` at a whole fraction of its rate. As in srsRAN, samples are repeated to send, and averaged on receipt."""

    deaf_together, continues_bursts = 1, True

    def __init__(self, wire: Radio, sample_rate: float) -> None:
        super().__init__(wire.shape, sample_rate)
        self._wire, self.counters = wire, wire.counters
        self._factor = factor = min(max(round(wire.sample_rate / sample_rate), 1), _MOST_FACTOR)
        if abs(wire.sample_rate / factor / sample_rate - 1) > 1e-9:
            raise InputError(
                f"sample_rate: it must be base_srate divided by a whole number up to {_MOST_FACTOR}, "
                f"and {sample_rate:.10g} is not; the nearest is {wire.sample_rate / factor:.10g}"
            )

    def open(self) -> None:
        self._wire.open()

    def close(self) -> None:
        self._wire.close()

    def now(self) -> int:
        return -(-self._wire.now() // self._factor)

    def transmit(self, samples: NDArray[Any], time: int) -> None:
        self._wire.transmit(np.repeat(full_scale_copy(self, samples), self._factor, axis=0), time * self._factor)

    def receive(self, out: NDArray[Any], time: int) -> bool:
        check_shape(self, out)
        heard = np.empty((len(out) * self._factor, *self.shape), np.complex64)
        whole = self._wire.receive(heard, time * self._factor)
        out[:] = heard.reshape(len(out), self._factor, *self.shape).mean(axis=1)
        return whole
