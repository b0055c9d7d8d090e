"""A model's channel on the OFDM grid: at each symbol's own time and subcarrier."""

import math

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._core import Array, Slot
from dsp_blocks._parts import layout_of

_BATCH, _KEPT = 2**20, 2**23  # entries that are worked out at once, and that stay while their frame is in flight


class Grid:
    """What an ideal modem would see between its transforms, were there no leakage between subcarriers or symbols."""

    def __init__(self, model: ChannelModel) -> None:
        scenario, layout = model.scenario, layout_of(model.scenario)
        self.frequencies = layout.frequencies * (scenario.sample_rate / layout.fft_size)  # in Hz from the carrier
        self._model, self._layout, self._width, self._rate = model, layout, layout.width, scenario.sample_rate
        self._by_place = self.frequencies.reshape(-1, layout.width).T.ravel()
        more = min(scenario.sites, 8)  # each site costs a call
        entries, self._kept = layout.subcarriers * scenario.users * scenario.total_antennas, more * _KEPT
        self._step = layout.width * max(1, more * _BATCH // entries)
        self._batches: dict[tuple[int, int], Array] = {}

        firsts = [scenario.frame.start(slot) for slot in (Slot.UPLINK_PILOTS, Slot.UPLINK_DATA, Slot.DOWNLINK_PILOTS)]
        self._runs = list(zip(firsts, [*firsts[1:], scenario.coherence_symbols], strict=True))
        places = [
            start + np.arange(end - first) // layout.width * layout.symbol
            for start, (first, end) in zip(
                (layout.pilots, layout.uplink_data, layout.downlink(0)), self._runs, strict=True
            )
        ]
        # Of each symbol of a frame with a beacon, in seconds from its start: the middle of its OFDM symbol's transform.
        self.times = (np.concatenate(places) + layout.prefix + layout.fft_size / 2) / scenario.sample_rate

    def onwards(self, frame: int, position: int) -> Array:
        """The channel at a symbol and at some that follow it, ``(symbols, subbands, users, antennas)``."""
        first, end = next(run for run in self._runs if position < run[1])
        first += (position - first) // self._step * self._step
        end, still = min(end, first + self._step), self._model.block_fading
        if (key := (frame, end - first if still else first)) not in self._batches:
            times = self.times[first : end : self._width]
            if first >= self._runs[-1][0]:
                times = times + (self._layout.downlink(frame) - self._layout.downlink(0)) / self._rate
            rows = self._model.sample(frame, times[:1] if still else times, self._by_place)
            rows = np.repeat(rows, len(times), axis=0) if still else rows
            while len(self._batches) > min(12, math.ceil(self._kept / rows.size)):
                del self._batches[next(iter(self._batches))]
            self._batches[key] = rows.reshape(len(rows) * self._width, -1, *rows.shape[2:])[: end - first]
        return self._batches[key][position - first :]
