"""A model's channel at each symbol of each frame: on the OFDM grid, at the symbol's own time and subcarrier."""

import math

import numpy as np

from dsp_blocks._algorithms.channels.model import ChannelModel
from dsp_blocks._algorithms.channels.network import channel_model
from dsp_blocks._channels import ageing_weights
from dsp_blocks._core import Array, InputError, Slot, aligned_zeros
from dsp_blocks._parameters import Parameters
from dsp_blocks._parts import layout_of

_BATCH, _KEPT = 2**20, 2**23  # entries that are worked out at once, and that stay while their frame is in flight
_MOST_ENTRIES = 2**28
_MOST_CYCLES = 20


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


class Fading:
    """The channel of each frame, drawn once and kept while that frame may still be in flight.

    On bare symbols each subband is a coherence block of its own. On OFDM, and for a model that has a ``response``,
    there is a ``grid``: each symbol meets the channel at its own time and subcarrier.
    """

    def __init__(self, scenario: Parameters) -> None:
        self.model = model = channel_model(scenario)
        self.grid = Grid(model) if scenario.ofdm or model.has_response else None
        # Whether the channel changes from one symbol of a subband to the next.
        self.ages = not model.block_fading or bool(self.grid and model.longest_delay)
        turns = scenario.doppler or model.doppler_shift * model.frame_seconds / scenario.coherence_symbols
        if not self.grid and (cycles := turns * scenario.coherence_symbols) > _MOST_CYCLES:
            raise InputError(
                f"speed_kmh: that is {cycles:.0f} Doppler cycles in a frame, over the {_MOST_CYCLES} of bare symbols; "
                "lower it, raise subcarrier_spacing, or choose the waveform ofdm"
            )
        positions = np.arange(scenario.coherence_symbols if self.ages and not self.grid else 1)
        self._weights = ageing_weights(2 * np.pi * turns * positions)
        self._shape = self._weights.shape[1], scenario.subbands, scenario.users, scenario.total_antennas
        self._frames: dict[int, Array] = {}
        keyholes = 0 if model.keyhole_shares is None else len(model.keyhole_shares)
        depth = scenario.subband_width if self.grid else self._weights.shape[1]
        entries = depth * scenario.subbands * scenario.users * (scenario.total_antennas + keyholes)
        if entries > _MOST_ENTRIES:
            raise InputError(
                f"subbands: a frame's channel takes {entries / 2**27:.1f} GiB, over the limit of "
                f"{_MOST_ENTRIES / 2**27:g} GiB; lower subbands, antennas, users, keyholes or doppler"
            )

    def at(self, frame: int, position: int = 0) -> Array:
        """The channel at one symbol of a frame, ``(subbands, users, antennas)``."""
        if self.grid:
            return self.grid.onwards(frame, position if self.ages else 0)[0]
        terms = self._frames[frame] if frame in self._frames else self._draw(frame)
        if not self.ages:
            return terms[0]
        parts = self._weights[position] @ terms.reshape(len(terms), -1).view(np.float32)
        return parts.view(np.complex64).reshape(terms.shape[1:])

    def onwards(self, frame: int, position: int) -> Array:
        """``at`` for that symbol and as many after it as are at hand, ``(symbols, subbands, users, antennas)``."""
        return self.grid.onwards(frame, position) if self.grid else self.at(frame, position)[None]

    def _draw(self, frame: int) -> Array:
        terms = self._frames.pop(next(iter(self._frames))) if len(self._frames) > 3 else aligned_zeros(self._shape)
        if self.ages:
            self.model.fill_terms(terms, frame)
            terms *= np.sqrt(self.model.scenario.large_scale).astype(np.float32)[:, None]
        else:
            self.model.fill(terms[0], "channel", frame)
        self._frames[frame] = terms
        return terms
